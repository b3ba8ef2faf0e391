-- The policies begun by the evaluation date, numbered in an order that depends only on content.
CREATE OR REPLACE TEMP TABLE snapshot_policies AS
SELECT
    row_number() OVER (ORDER BY start_date, policy_id, end_date, exposure, premium, attributes) - 1
        AS policy,
    *
FROM policy_terms
WHERE start_date <= $day;
