-- By how many the closed claims grow in each cell. A settlement comes after the statuses of its day.
WITH events AS (
    SELECT claim, payment_date AS day, position, (is_open = 0)::INTEGER AS closed FROM statuses
    UNION ALL
    SELECT claim, settlement_date, NULL, 1 FROM claims WHERE settlement_date IS NOT NULL
),
changes AS (
    SELECT claim, day,
        closed - lag(closed, 1, 0) OVER (PARTITION BY claim ORDER BY day, position NULLS LAST) AS change
    FROM events
)
SELECT
    segment,
    period_index(accident_date, $origin_months, $origin_year_end)
        - period_index($start::DATE, $origin_months, $origin_year_end) AS origin,
    period_index(greatest(day, report_date), $months, $year_end)
        - origin_begins(accident_date, $origin_months, $origin_year_end, $months, $year_end)
        AS development,
    sum(change)::BIGINT AS closed
FROM changes JOIN claims USING (claim)
GROUP BY ALL
ORDER BY ALL;
