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
-- For the workload: each claim's state at the end of every period in which something is stated.
-- A settlement comes after the statuses of its day. Without any status a nil case reserve closes.
endings AS (
    SELECT claim_id, least(settlement_date, known_until) AS day
    FROM claim_versions
    WHERE $workload
    QUALIFY known_from = max(known_from) OVER (PARTITION BY claim_id)
),
by_status AS (
    SELECT EXISTS (FROM endings WHERE day <= $day)
        OR EXISTS (FROM payments WHERE payment_date <= $day AND status IS NOT NULL) AS given
),
statements AS (
    SELECT claim_id, payment_date AS day, paid, false AS settles,
        CASE WHEN given THEN status = 'closed' ELSE case_reserve <= 0 END AS closed
    FROM payments, by_status
    WHERE $workload
    UNION ALL
    SELECT claim_id, day, 0, true, true FROM endings, by_status WHERE given AND day IS NOT NULL
    UNION ALL
    SELECT claim_id, report_date, 0, false, NULL FROM placed WHERE $workload
),
states AS (
    SELECT claim_id, segment, accident_date, known, max(greatest(day, report_date)) AS day,
        round(sum(paid), 6) > 0 AS pays,
        arg_max(closed, (day, settles, closed)) FILTER (closed IS NOT NULL) AS closed
    FROM statements JOIN placed USING (claim_id)
    GROUP BY claim_id, segment, accident_date, known, greatest(
        period_index(greatest(day, report_date), $months, $year_end),
        period_index($day::DATE, $months, $year_end)
    )
),
steps AS (
    SELECT segment, accident_date, day, pays, day > $day AS later,
        CASE WHEN known THEN 'rbns_' ELSE 'ibnr_' END AS kind,
        row_number() OVER life = 1 AS is_first,
        NOT coalesce(last_value(closed IGNORE NULLS) OVER life, false) AS is_open,
        NOT coalesce(lag(closed IGNORE NULLS) OVER life, false) AS was_open
    FROM states
    WINDOW life AS (PARTITION BY claim_id ORDER BY day)
),
flows AS (
    -- Open claims are given as changes, the first period's from none.
    SELECT * FROM (
        SELECT
            kind || unnest(['open_claims', 'closures', 'payments']) AS measure,
            segment, accident_date, greatest(day, $day::DATE + 1) AS day,
            unnest([
                is_open::INTEGER - (was_open AND NOT is_first)::INTEGER,
                (later AND was_open AND NOT is_open)::INTEGER,
                (later AND pays)::INTEGER
            ])::DOUBLE AS amount
        FROM steps
    )
    WHERE amount <> 0
    UNION ALL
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
