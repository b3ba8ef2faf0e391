-- In all the data, so at least as many as at any evaluation date.
SELECT count(DISTINCT attributes.segment) AS segments FROM claim_versions;
