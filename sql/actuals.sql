-- What came after an evaluation date on the accidents up to it, by calendar period. A claim keeps
-- the segment and accident date that it had then or, if it was not yet known, when it first was.
WITH placed AS (
    SELECT claim_id, attributes.segment, accident_date, report_date, known_from <= $day AS known
    FROM claim_versions
    WHERE accident_date <= $day AND (known_until IS NULL OR known_until > $day)
        AND (known_from <= $day OR (claim_id, known_from) NOT IN (
            SELECT (claim_id, known_until) FROM claim_versions WHERE known_until IS NOT NULL
        ))
),
flows AS (
    SELECT 'ibnr_count' AS measure, segment, accident_date, report_date AS day, 1.0::DOUBLE AS amount
    FROM placed
    WHERE NOT known
    UNION ALL
    SELECT
        CASE WHEN known THEN 'rbns_paid' ELSE 'ibnr_paid' END, segment, accident_date,
        greatest(payment_date, report_date), paid
    FROM payments JOIN placed USING (claim_id)
    WHERE greatest(payment_date, report_date) > $day
    UNION ALL
    -- The change in each claim's case reserve from one period's end to the next.
    SELECT 'case_reserve_change', segment, accident_date, day,
        case_reserve - lag(case_reserve, 1, 0) OVER (PARTITION BY claim_id ORDER BY day)
    FROM (
        SELECT
            claim_id, segment, accident_date, max(greatest(payment_date, report_date)) AS day,
            arg_max(case_reserve, (payment_date, coalesce(status = 'closed', false), -case_reserve))
                AS case_reserve
        FROM payments JOIN placed USING (claim_id)
        WHERE $incurred AND case_reserve IS NOT NULL
        GROUP BY claim_id, segment, accident_date, greatest(
            period_index(greatest(payment_date, report_date), $months, $year_end),
            period_index($day::DATE, $months, $year_end)
        )
    )
    QUALIFY day > $day
)
SELECT
    measure, segment,
    period_index(accident_date, $origin_months, $origin_year_end)
        - period_index($start::DATE, $origin_months, $origin_year_end) AS origin,
    period_index(day, $months, $year_end) - period_index($day::DATE, $months, $year_end) AS periods,
    exact_sum(amount) AS amount
FROM flows
GROUP BY ALL
ORDER BY ALL;
