-- A snapshot's claims by accident period and reporting delay: the cells of the count triangle.
SELECT
    segment,
    period_index(accident_date, $origin_months, $origin_year_end)
        - period_index($start::DATE, $origin_months, $origin_year_end) AS origin,
    period_index(report_date, $months, $year_end)
        - origin_begins(accident_date, $origin_months, $origin_year_end, $months, $year_end)
        AS report_delay,
    count(*) AS claims
FROM claims
GROUP BY ALL
ORDER BY ALL;
