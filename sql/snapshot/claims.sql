-- Each claim as it stood at the evaluation date, with the reports of the lag after them.
CREATE OR REPLACE TEMP TABLE snapshot_claims AS
SELECT
    row_number() OVER (ORDER BY report_date, accident_date, claim_id) - 1 AS claim,
    claim_id, accident_date, report_date,
    CASE WHEN settlement_date <= $day THEN settlement_date END AS settlement_date,
    policy_id, attributes
FROM claim_versions
WHERE accident_date <= $day AND known_from <= greatest($day, least(report_date, $reports_until))
    AND (known_until IS NULL OR known_until > $day);
