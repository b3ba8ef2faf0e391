-- The claims that `start` leaves out, each as it last stood.
WITH early AS (
    FROM checked_claims
    WHERE verdict.reason = 'left out' AND accident_date < getvariable('start')
    QUALIFY claim_id IS NULL OR row_number() OVER (
        PARTITION BY claim_id ORDER BY valuation_date DESC, payment_date DESC
    ) = 1
)
SELECT
    count(*) AS claims,
    count(*) FILTER (settlement_date IS NULL AND status IS DISTINCT FROM 'closed') AS open,
    exact_sum(coalesce(incurred - paid, case_reserve)) + (
        SELECT exact_sum(case_reserve) FROM (
            SELECT arg_max(case_reserve, payment_date) AS case_reserve
            FROM raw_payments SEMI JOIN early USING (claim_id)
            WHERE payment_date <= getvariable('extracted')
            GROUP BY claim_id
        )
    ) AS case_reserve
FROM early;
