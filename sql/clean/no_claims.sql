-- Triangles have no claims to check, and planning those checks would take a third of their reading.
CREATE TABLE claim_versions AS
SELECT
    claim_id, accident_date, report_date, settlement_date, policy_id, attributes,
    report_date AS known_from, NULL::DATE AS known_until
FROM raw_claims;
