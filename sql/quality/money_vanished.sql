-- The case reserves that claims held when they vanished from a loss run.
SELECT 'left out' AS outcome, 'the claim vanishes from the loss run' AS reason,
    count(*) AS "rows", exact_sum(reserve) AS amount
FROM (
    SELECT arg_max(case_reserve, valuation) FILTER (NOT vanished) AS reserve
    FROM states
    WHERE case_reserve IS NOT NULL
    GROUP BY claim_id
    HAVING arg_max(vanished, valuation)
)
WHERE reserve <> 0;
