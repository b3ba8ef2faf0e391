-- Each claim as it stood at the `ends` of those periods in which it has a row.
CREATE TEMP VIEW standings AS
WITH days AS (
    SELECT payment_date, min(day) AS day
    FROM (SELECT DISTINCT payment_date FROM payments) JOIN ends ON payment_date <= day
    GROUP BY payment_date
),
periods AS (
    SELECT claim_id, day, sum(paid) AS step, max(case_reserve) AS held,
        arg_max(case_reserve, place(payment_date, status, case_reserve)) AS reserve,
        arg_max(status, place(payment_date, status, coalesce(case_reserve, 0))) <> 'closed' AS is_open
    FROM payments JOIN days USING (payment_date)
    GROUP BY claim_id, day
)
SELECT coalesce(t.segment, getvariable('blank')) AS segment, claim_id AS item, day,
    coalesce(sum(step) OVER so_far, 0) AS paid,
    paid + last_value(reserve IGNORE NULLS) OVER so_far AS incurred, NULL::DOUBLE AS claims,
    reserve, held, is_open, 'claim ' || claim_id AS place
FROM periods JOIN (SELECT key, segment FROM claim_totals) AS t ON t.key = hash(claim_id)
WINDOW so_far AS (PARTITION BY claim_id ORDER BY day);
