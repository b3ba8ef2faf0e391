-- The claims that `start` leaves out, each as it last stood.
WITH early AS (
    FROM checked_claims
    WHERE verdict.value = 'accident before start'
        AND coalesce(valuation_date, payment_date, report_date) <= getvariable('extracted')
    QUALIFY claim_id IS NULL OR row_number() OVER (
        PARTITION BY claim_id ORDER BY valuation_date DESC, payment_date DESC, status
    ) = 1
),
statuses AS (
    SELECT claim_id, arg_max(status, (payment_date, status = 'closed')) AS status
    FROM raw_payments SEMI JOIN early USING (claim_id)
    WHERE payment_date <= getvariable('extracted') AND status IS NOT NULL
    GROUP BY claim_id
)
SELECT
    count(*) AS claims,
    count(*) FILTER (settlement_date IS NULL AND coalesce(s.status, e.status, '') <> 'closed') AS open
FROM early AS e LEFT JOIN statuses AS s USING (claim_id);
