-- What each period after `$cutoff` did to each measure of a segment, or with no segment of the book,
-- beside what the periods before it had done. An item of `standings` is a claim or an accident period.
WITH reserved AS (
    SELECT *, coalesce(last_value(reserve IGNORE NULLS) OVER earlier, 0) AS reserve_before,
        coalesce(reserve, reserve_before) AS reserve_after
    FROM standings
    WINDOW earlier AS (PARTITION BY segment, item ORDER BY day ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
),
items AS MATERIALIZED (
    SELECT *, lag(now) OVER (PARTITION BY segment, item, measure ORDER BY day) AS previous,
        coalesce(previous, 0) AS was, round(now - was, 4) AS step, was > 0 AND now <= $nothing * was AS is_wiped
    FROM (UNPIVOT reserved ON paid, incurred, claims INTO NAME measure VALUE now)
),
scoped AS (
    FROM items
    UNION ALL
    SELECT * REPLACE (NULL AS segment) FROM items WHERE (SELECT count(DISTINCT segment) FROM items) > 1
),
periods AS (
    SELECT segment, measure, day, exact_sum(step) AS step, count(*) FILTER (previous IS NULL) AS begun,
        count(*) FILTER (was <= 0 AND now > 0) AS first_risen,
        count(*) FILTER (step > 0) AS risen, count(*) FILTER (step < 0) AS fallen,
        count(*) FILTER (is_wiped) AS wiped_items, exact_sum(if(is_wiped, was, 0)) AS wiped,
        exact_sum(least(greatest(step, 0), greatest(greatest(held, reserve_before) - reserve_after, 0))) AS matched,
        exact_sum(if(previous IS NOT NULL OR measure = 'paid', step, 0)) AS developed,
        list_sum(max(greatest(step, 0), $few) FILTER (previous IS NOT NULL OR measure = 'paid')) AS largest,
        exact_sum(reserve_after - reserve_before) AS reserve_step,
        count(*) FILTER (reserve_before > 0 AND reserve_after <= $nothing * reserve_before) AS freed,
        count(*) FILTER (is_open) AS open_items
    FROM scoped GROUP BY segment, measure, day
),
named AS (
    SELECT segment, measure, day,
        min_by(ROW(place, was, now), (-step, place), 3) FILTER (step > 0) AS rises,
        min_by(ROW(place, was, now), (step, place), 3) FILTER (step < 0) AS falls,
        min_by(ROW(place, reserve_before, reserve_after), (reserve_after - reserve_before, place), 3)
            FILTER (reserve_after < reserve_before) AS releases
    FROM scoped WHERE day > $cutoff GROUP BY segment, measure, day
),
filled AS (
    SELECT s.segment, s.measure, e.day, e.day - s.first_day AS age,
        coalesce(COLUMNS(p.* EXCLUDE (segment, measure, day)), 0)
    FROM (SELECT segment, measure, min(day) AS first_day FROM periods GROUP BY ALL) AS s
    JOIN ends AS e ON e.day >= s.first_day
    LEFT JOIN periods AS p ON (p.segment, p.measure, p.day) IS NOT DISTINCT FROM (s.segment, s.measure, e.day)
),
yearly AS (
    SELECT *, max(step) OVER its_year AS year_most, sum(step) OVER its_year AS year_total, sum(risen) OVER its_year AS year_risen
    FROM filled
    WINDOW its_year AS (PARTITION BY segment, measure ORDER BY day RANGE BETWEEN INTERVAL 364 DAYS PRECEDING AND CURRENT ROW)
),
compared AS (
    SELECT segment, measure, day, step, risen, fallen, wiped, wiped_items, matched, freed, open_items,
        developed - largest AS spread, lag(age) OVER before AS days_before,
        (day - lag(day) OVER before) / 365 AS years,
        round(sum(step) OVER before, 4) AS had,
        greatest(lag(year_most) OVER before, lag(year_total) OVER before * years, 0) AS usual,
        lag(year_risen) OVER before * least(years, 1) AS usually_risen,
        sum(risen) OVER before AS risen_before, sum(begun) OVER before AS items_before,
        sum(begun - first_risen) OVER before AS empty_before,
        sum(wiped_items) OVER before AS wiped_before,
        round(sum(reserve_step) OVER before, 4) AS reserves_before,
        round(sum(reserve_step) OVER before + reserve_step, 4) AS reserves
    FROM yearly
    WINDOW before AS (PARTITION BY segment, measure ORDER BY day ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
)
SELECT c.* EXCLUDE (years), n.rises, n.falls, n.releases
FROM compared AS c LEFT JOIN named AS n ON (n.segment, n.measure, n.day) IS NOT DISTINCT FROM (c.segment, c.measure, c.day)
WHERE c.day > $cutoff AND had > 0
ORDER BY c.day, c.segment NULLS LAST, c.measure DESC;
