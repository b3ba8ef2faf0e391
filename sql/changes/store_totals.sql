CREATE TABLE claim_totals AS FROM claim_totals_at('claim_versions', 'payments', $day::DATE);
