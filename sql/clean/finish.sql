DROP VIEW IF EXISTS checked_payments;
DROP VIEW IF EXISTS payment_rows;
DROP VIEW IF EXISTS kept_claims;
DROP VIEW checked_claims;
DROP TABLE IF EXISTS valued;
DROP TABLE IF EXISTS states;
DROP TABLE verdicts;

-- The clean tables as users see them: each claim as it last stood, and a column per feature.
CREATE VIEW claims AS
SELECT claim_id, accident_date, report_date, settlement_date, policy_id, attributes.*
FROM claim_versions
WHERE known_until IS NULL;

CREATE VIEW policies AS
SELECT policy_id, start_date, end_date, exposure, premium, attributes.* FROM policy_terms;
