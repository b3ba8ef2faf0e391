-- How the case reserves of the restated claims moved on each side, by period.
CREATE TEMP VIEW reserve_steps AS
WITH levels AS (
    SELECT is_new, key, least(last_day(payment_date + to_months(
        ((getvariable('year_end_month') - month(payment_date) + 12) % getvariable('period_months'))::INTEGER
    )), cutoff()) AS day, arg_max(case_reserve, place(payment_date, status, case_reserve)) AS reserve
    FROM own_payments WHERE payment_date <= cutoff() AND case_reserve IS NOT NULL
    GROUP BY ALL
),
own AS (SELECT *, reserve - lag(reserve, 1, 0) OVER (PARTITION BY is_new, key ORDER BY day) AS step FROM levels)
SELECT segment, item, greatest(day, getvariable('first_valuation')) AS day, is_new, step
FROM restated JOIN own ON NOT is_new AND key = old.key
UNION ALL
SELECT segment, item, greatest(day, getvariable('first_valuation')), is_new, step
FROM restated JOIN own ON is_new AND key = new.key;
