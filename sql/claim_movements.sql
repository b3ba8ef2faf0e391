-- What moved between two dates on the accidents up to the first, by kind of claim. The largest of
-- each accident period have a row each, and the others of a kind share one without an id.
WITH moved AS (
    SELECT claim_id, attributes.segment, accident_date, report_date, settlement_date
    FROM claim_versions
    WHERE accident_date <= $since AND known_from <= $day AND (known_until IS NULL OR known_until > $day)
        AND claim_id IN (SELECT claim_id FROM payments WHERE payment_date <= $day AND payment_date > $since
            UNION ALL SELECT claim_id FROM claim_versions WHERE report_date > $since)
),
rows AS (
    SELECT p.*, greatest(payment_date, report_date) <= $since AS is_before,
        (payment_date, coalesce(status = 'closed', false), -case_reserve) AS position
    FROM payments AS p JOIN moved USING (claim_id)
    WHERE payment_date <= $day
),
states AS (
    SELECT
        claim_id,
        coalesce(sum(paid ORDER BY paid) FILTER (NOT is_before), 0) AS paid,
        coalesce(arg_max(case_reserve, position) FILTER (is_before), 0) AS case_before,
        arg_max(case_reserve, position) AS case_now,
        arg_max(status, position) FILTER (is_before) AS status_before,
        arg_max(status, position) AS status_now
    FROM rows
    GROUP BY claim_id
),
kinds AS (
    SELECT
        segment, period_index(accident_date, $origin_months, $origin_year_end) AS origin, accident_date, claim_id,
        coalesce(status_before = 'closed', settlement_date <= $since, case_now IS NOT NULL AND case_before = 0) AS was_closed,
        CASE
            WHEN report_date > $since THEN 'new'
            WHEN was_closed THEN 'reopened'
            WHEN coalesce(status_now = 'closed', settlement_date <= $day, case_now = 0, false) THEN 'settled'
            ELSE 'revised'
        END AS kind,
        paid, paid + case_now - case_before AS change, coalesce(change, paid) AS size
    FROM moved JOIN states USING (claim_id)
    WHERE paid <> 0 OR change <> 0
),
ranked AS (
    SELECT *, row_number() OVER (PARTITION BY segment, origin ORDER BY greatest(abs(size), abs(paid)) DESC, claim_id) AS rank
    FROM kinds
)
SELECT
    segment, origin, kind, if(rank <= $most, claim_id, NULL) AS claim_id, min(accident_date) AS accident_date, count(*) AS claims,
    round(sum(paid ORDER BY paid), 6) AS paid,
    CASE WHEN EXISTS (FROM rows WHERE case_reserve IS NOT NULL) THEN round(sum(size ORDER BY size), 6) END AS incurred
FROM ranked
GROUP BY 1, 2, 3, 4
ORDER BY ALL;
