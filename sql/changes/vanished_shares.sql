-- What a loss run's newest valuation lacks, beside all that it should hold: with the claims that
-- were first seen, and the amounts that were paid, since the last extract. Columns as in shifts.sql.
WITH lost AS (
    SELECT segment, unnest(['claims', 'paid']) AS measure, unnest([sum(lost_claims), sum(lost_paid)]) AS absent,
        unnest([count(*), count(*) FILTER (lost_paid > 0)]) AS absent_items
    FROM changed WHERE change = 'vanished' AND lost_claims > 0
    GROUP BY ROLLUP (segment)
),
whole AS (
    SELECT segment, unnest(['claims', 'paid']) AS measure, unnest([max(claims), max(paid)]) AS had
    FROM (SELECT side, segment, sum(claims) AS claims, sum(paid) AS paid FROM totals GROUP BY side, ROLLUP (segment))
    GROUP BY segment
)
SELECT l.segment, l.measure, round(had, 2) AS had, round(least(absent, abs(had)), 2) AS absent, absent_items,
    0.0::DOUBLE AS restated, 0 AS restated_items
FROM lost AS l JOIN whole AS w ON (w.segment, w.measure) IS NOT DISTINCT FROM (l.segment, l.measure)
WHERE absent_items > 0 AND abs(had) > 0.005
ORDER BY l.segment NULLS LAST, l.measure;
