-- How far the case reserves of the history were rewritten, beside the most that they had come to.
-- One claim or accident period put right, or one review dated back, is a correction: `widely` is the
-- change without its largest item, at the date where that is second largest. Otherwise as shifts.sql.
WITH scoped AS (FROM reserve_steps UNION ALL SELECT * REPLACE (NULL AS segment) FROM reserve_steps),
steps AS MATERIALIZED (
    SELECT segment, item, day, sum(if(is_new, step, -step)) AS change, sum(if(is_new, 0, step)) AS was
    FROM scoped GROUP BY segment, item, day
),
days AS MATERIALIZED (
    SELECT segment, day, sum(sum(was)) OVER (PARTITION BY segment ORDER BY day) AS was FROM steps GROUP BY segment, day
),
spells AS (
    SELECT segment, item, day, lead(day, 1, DATE '9999-12-31') OVER own AS next_day, round(sum(change) OVER own, 2) AS gap
    FROM steps WHERE differs(change, 0) WINDOW own AS (PARTITION BY segment, item ORDER BY day)
),
by_day AS (
    SELECT d.segment, d.day, sum(gap) AS restated, count(*) AS items,
        abs(sum(gap) - if(sum(gap) > 0, max(gap), min(gap))) AS rest
    FROM days AS d JOIN spells AS s ON s.segment IS NOT DISTINCT FROM d.segment AND d.day >= s.day AND d.day < s.next_day
    WHERE gap <> 0 GROUP BY d.segment, d.day
),
most AS (
    SELECT segment, max(abs(was)) AS had FROM (
        SELECT segment, was FROM days
        UNION ALL
        SELECT segment, sum(case_reserve) FROM (
            SELECT segment, case_reserve FROM totals WHERE side = 'previous'
            UNION ALL
            SELECT segment, case_reserve FROM changed WHERE change IN ('renamed', 'moved')
        ) GROUP BY ROLLUP (segment)
    ) GROUP BY segment
)
SELECT b.segment, 'case reserves' AS measure, round(had, 2) AS had, 0.0::DOUBLE AS absent, 0 AS absent_items,
    round(arg_max(restated, (round(abs(restated), 2), day)), 2) AS restated, max(items) AS restated_items,
    coalesce(round(max(rest, 2)[2], 2), 0) AS widely
FROM by_day AS b JOIN most AS m ON m.segment IS NOT DISTINCT FROM b.segment
WHERE had > 0.005
GROUP BY b.segment, had
ORDER BY b.segment NULLS LAST;
