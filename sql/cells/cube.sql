-- A snapshot's payments by accident period, reporting delay and payment delay. The paid and
-- incurred triangles are its sums over reporting delay + payment delay.
SELECT
    c.segment,
    period_index(c.accident_date, $origin_months, $origin_year_end)
        - period_index($start::DATE, $origin_months, $origin_year_end) AS origin,
    period_index(c.report_date, $months, $year_end)
        - origin_begins(c.accident_date, $origin_months, $origin_year_end, $months, $year_end)
        AS report_delay,
    period_index(p.payment_date, $months, $year_end)
        - period_index(c.report_date, $months, $year_end) AS payment_delay,
    exact_sum(p.paid) AS paid,
    exact_sum(p.paid + p.case_reserve_change) AS incurred,
    count(*) FILTER (p.paid <> 0) AS payments
FROM payments AS p
JOIN claims AS c USING (claim)
GROUP BY ALL
ORDER BY ALL;
