-- Claims with reserves on rows of several parts. Where each part has its own reserve, a claim whose
-- last row has none left has none left on any part.
WITH parts AS (
    SELECT claim_id, max(day) AS day, arg_max(case_reserve, (day, -case_reserve)) AS reserve
    FROM dated_entries($one_in, true)
    WHERE case_reserve IS NOT NULL
    GROUP BY claim_id, stream
),
claims AS (
    SELECT claim_id, arg_max(reserve, (day, -reserve)) = 0 AS run_off, bool_and(reserve = 0) AS all_run_off
    FROM parts
    GROUP BY claim_id
    HAVING count(*) > 1
)
SELECT
    count(*) AS claims, min(claim_id) AS example,
    count(*) FILTER (run_off) AS run_off, count(*) FILTER (all_run_off) AS all_run_off
FROM claims;
