SELECT max(accident_date) FROM claim_versions;
