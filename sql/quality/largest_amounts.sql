-- The largest payments, and the largest case reserves of as many claims, each with the row that it
-- came from: that of its claim nearest in time, since running totals have been restated.
WITH largest AS MATERIALIZED (
    (
        SELECT 'paid' AS measure, claim_id, payment_date AS day, paid AS amount FROM payments
        WHERE paid <> 0 ORDER BY abs(paid) DESC, claim_id, day LIMIT $most
    )
    UNION ALL
    (
        SELECT 'case_reserve', * FROM (
            SELECT claim_id, payment_date AS day, case_reserve AS amount FROM payments
            WHERE case_reserve <> 0 ORDER BY abs(case_reserve) DESC, claim_id, day LIMIT 100 * $most
        )
        QUALIFY row_number() OVER (PARTITION BY claim_id ORDER BY abs(amount) DESC, day) = 1
        ORDER BY abs(amount) DESC, claim_id LIMIT $most
    )
),
sizes AS (
    SELECT unnest(['paid', 'case_reserve']) AS measure,
        unnest([count(*) FILTER (paid <> 0), count(*) FILTER (case_reserve <> 0)]) AS amounts,
        unnest([sum(paid), NULL]) AS total
    FROM payments
),
own AS MATERIALIZED (FROM payments SEMI JOIN largest USING (claim_id)),
written AS MATERIALIZED (
    FROM amount_rows SEMI JOIN largest USING (claim_id)
    UNION ALL
    FROM amount_rows WHERE claim_id IS NULL AND paid IN (SELECT amount FROM largest)
)
SELECT l.*, s.amounts, s.total, w.file, w."row", (
    SELECT max(case_reserve) FROM own AS p
    WHERE p.claim_id = l.claim_id AND p.payment_date <= l.day AND p.paid <> l.amount
) AS held
FROM largest AS l
JOIN sizes AS s USING (measure)
JOIN written AS w ON w.claim_id = l.claim_id OR (w.claim_id IS NULL AND w.paid = l.amount)
QUALIFY row_number() OVER (
    PARTITION BY l.measure, l.claim_id, l.day, l.amount
    ORDER BY abs(w.day - l.day),
        abs(if(l.measure = 'paid', w.paid, w.case_reserve) - l.amount), w.file, w."row"
) = 1
ORDER BY l.measure DESC, abs(l.amount) DESC, l.claim_id, l.day;
