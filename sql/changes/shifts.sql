-- By segment and measure, and for the whole book: the history that there was, what of it is absent,
-- and how far it has grown or shrunk at the date where that is most. Each with the items affected.
-- Amounts count as absent whatever their sign, so they are held to the whole that there was.
WITH lines AS (
    SELECT segment, item, greatest(day, getvariable('first_valuation')) AS day, change,
        unnest(['claims', 'paid', 'incurred']) AS measure, unnest([claims, paid, incurred_of(paid, case_reserve, incurred)]) AS amount,
        unnest([lost_claims - since_claims, lost_paid - since_paid, lost_incurred]) AS lost
    FROM changed WHERE change IN ('added', 'removed', 'revised', 'vanished') OR (change = 'moved' AND claims = 0)
),
history AS (
    SELECT segment, unnest(['claims', 'paid', 'incurred']) AS measure,
        unnest([sum(claims), sum(paid), sum(incurred_of(paid, case_reserve, incurred))]) AS had
    FROM (
        SELECT segment, claims, paid, case_reserve, incurred FROM totals WHERE side = 'previous'
        UNION ALL
        SELECT segment, claims, paid, case_reserve, incurred FROM changed WHERE change = 'renamed'
        UNION ALL
        SELECT segment, claims, paid, case_reserve, incurred FROM changed WHERE change = 'moved' AND claims > 0
    )
    GROUP BY segment
    UNION ALL
    SELECT NULL, unnest(['claims', 'paid', 'incurred']), unnest([sum(claims), sum(paid), sum(incurred_of(paid, case_reserve, incurred))])
    FROM totals WHERE side = 'previous' HAVING (SELECT count(DISTINCT segment) FROM totals) > 1
),
scoped AS (FROM lines UNION ALL SELECT * REPLACE (NULL AS segment) FROM lines),
by_item AS (
    SELECT segment, measure, greatest(sum(lost), 0) AS lost, bool_or(amount <> 0) AS moves
    FROM scoped GROUP BY segment, measure, item
),
counted AS (
    SELECT segment, measure, sum(lost) AS absent, count(*) FILTER (lost > 0) AS absent_items,
        count(*) FILTER (moves) AS restated_items
    FROM by_item GROUP BY ALL
),
by_day AS (
    FROM (
        SELECT segment, measure, day, sum(sum(amount)) OVER (PARTITION BY segment, measure ORDER BY day) AS restated
        FROM scoped GROUP BY segment, measure, day
    )
    QUALIFY row_number() OVER (PARTITION BY segment, measure ORDER BY abs(round(restated, 2)) DESC, day DESC) = 1
)
SELECT h.segment, h.measure, round(had, 2) AS had, round(least(absent, abs(had)), 2) AS absent, absent_items,
    round(restated, 2) AS restated, restated_items
FROM history AS h
JOIN counted AS c ON (c.segment, c.measure) IS NOT DISTINCT FROM (h.segment, h.measure)
JOIN by_day AS d ON (d.segment, d.measure) IS NOT DISTINCT FROM (h.segment, h.measure)
WHERE abs(had) > 0.005 AND (absent_items > 0 OR restated_items > 0) AND NOT coalesce(h.segment IN (FROM gone), false)
ORDER BY h.segment NULLS LAST, h.measure;
