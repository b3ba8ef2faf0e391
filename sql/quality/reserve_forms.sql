-- For each reading of the reserves: how many claims run off to nothing, and how many end below it.
-- Where closures are known, only the closed claims are expected to run off.
WITH closed AS (
    SELECT claim_id FROM judged_claims
    WHERE hash(claim_id) % $one_in::UBIGINT = 0
    GROUP BY claim_id HAVING count(settlement_date) > 0 OR bool_and(status = 'closed')
    UNION
    SELECT claim_id FROM dated_entries($one_in, false)
    WHERE status IS NOT NULL
    GROUP BY claim_id HAVING arg_max(status, (day, status = 'closed')) = 'closed'
),
claims AS (
    SELECT form, claim_id, arg_max(balance, day) AS balance, sum(hash(claim_id, day, round(balance, 2) + 0.0)) AS history,
        claim_id IN (FROM closed) AS is_closed
    FROM balances($one_in, $apart)
    WHERE balance IS NOT NULL
    GROUP BY form, claim_id
)
SELECT
    form, count(*) AS claims, count(*) FILTER (is_closed) AS settled,
    count(*) FILTER (abs(balance) < 0.05 AND (is_closed OR NOT EXISTS (FROM closed))) AS run_off,
    count(*) FILTER (balance < -0.5) AS negative,
    exact_sum(balance) * $one_in AS outstanding, sum(history)::VARCHAR AS history
FROM claims
GROUP BY form;
