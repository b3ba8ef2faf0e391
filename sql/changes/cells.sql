-- Triangles against triangles, step by step, so that the cells add up to the latest diagonal.
CREATE TEMP TABLE steps AS
SELECT 'earlier' AS side, * REPLACE (coalesce(segment, getvariable('earlier_blank')) AS segment)
FROM cell_steps('earlier.triangle_cells') WHERE valuation_date <= cutoff()
UNION ALL
SELECT 'later', * REPLACE (coalesce(segment, getvariable('later_blank')) AS segment)
FROM cell_steps('later.triangle_cells');

-- The case reserves are incurred less paid, where they are not given themselves.
INSERT INTO steps
SELECT * REPLACE ('case_reserve' AS measure, if(measure = 'paid', -step, step) AS step)
FROM steps WHERE measure IN ('paid', 'incurred') AND side IN (
    SELECT side FROM steps GROUP BY side
    HAVING bool_or(measure = 'paid') AND bool_or(measure = 'incurred') AND NOT bool_or(measure = 'case_reserve')
);

CREATE TEMP MACRO amount_of(wanted, measure, amount) AS if(measure = wanted, amount, 0);
CREATE TEMP MACRO still_to_come(measure, valuation_date, step) AS CASE getvariable('outstanding')
    WHEN 'case_reserve' THEN amount_of('case_reserve', measure, step)
    WHEN 'claims' THEN amount_of('reported_count', measure, step) * is_last_year(valuation_date)::INTEGER
    ELSE amount_of(getvariable('outstanding'), measure, step) * is_last_year(valuation_date)::INTEGER END;

INSERT INTO totals
SELECT if(side = 'earlier', 'previous', 'current'), segment,
    exact_sum(amount_of('reported_count', measure, step)), exact_sum(amount_of('paid', measure, step)),
    exact_sum(amount_of('case_reserve', measure, step)), exact_sum(amount_of('incurred', measure, step)),
    exact_sum(still_to_come(measure, valuation_date, step))
FROM steps GROUP BY side, segment;

SET VARIABLE book_outstanding = (SELECT sum(outstanding) FROM totals WHERE side = 'previous');

-- Where the two are valued at different months, each step counts at the next that both have. Where
-- their accident periods differ in length, those are taken together.
CREATE TEMP TABLE cells AS
WITH grids AS (
    SELECT side, month(min(valuation_date)) AS phase, if(side = 'earlier', getvariable('earlier_step'), getvariable('later_step')) AS months,
        max(datediff('month', origin_start, origin_end)) AS length
    FROM (SELECT side, valuation_date, origin_start, origin_end FROM steps) GROUP BY side
),
common AS (
    SELECT valuation_date AS day FROM (SELECT DISTINCT valuation_date FROM steps), grids
    WHERE valuation_date <= cutoff()
    GROUP BY valuation_date HAVING bool_and((month(valuation_date) - phase) % months = 0)
)
SELECT side, segment, measure, day,
    if((SELECT min(length) = max(length) FROM grids), origin_start, NULL) AS accident_date,
    exact_sum(step) AS step, exact_sum(still_to_come(measure, valuation_date, step)) AS outstanding,
    max({'day': valuation_date, 'file': file, 'row': "row"}) AS place
FROM steps ASOF JOIN common ON valuation_date <= day
GROUP BY ALL;

-- A segment that has left is renamed to the new one that comes closest to it, if that is close.
INSERT INTO renames
WITH own AS (
    FROM cells WHERE measure <> 'case_reserve'
        AND segment IN (SELECT segment FROM totals GROUP BY segment HAVING count(*) = 1)
),
sizes AS (SELECT side, segment, sum(abs(step)) AS size FROM own GROUP BY ALL),
gaps AS (
    SELECT o.segment AS previous_segment, n.segment, sum(abs(o.step) + abs(n.step) - abs(o.step - n.step)) AS shared
    FROM own AS o JOIN own AS n
        ON (o.measure, o.day, o.accident_date) IS NOT DISTINCT FROM (n.measure, n.day, n.accident_date)
    WHERE o.side = 'earlier' AND n.side = 'later'
    GROUP BY ALL
),
scored AS (
    SELECT previous_segment, g.segment, (o.size + n.size - shared) / o.size AS gap
    FROM gaps AS g JOIN sizes AS o ON o.segment = previous_segment JOIN sizes AS n ON n.segment = g.segment
)
SELECT previous_segment, segment FROM scored
WHERE gap <= 0.25 AND segment <> '(missing)'
QUALIFY row_number() OVER (PARTITION BY previous_segment ORDER BY gap, segment) = 1
    AND row_number() OVER (PARTITION BY segment ORDER BY gap, previous_segment) = 1;

UPDATE cells SET segment = r.segment FROM renames AS r WHERE side = 'earlier' AND cells.segment = r.previous_segment;

INSERT INTO gone
SELECT segment FROM totals WHERE side = 'previous' AND segment NOT IN (SELECT previous_segment FROM renames)
EXCEPT
SELECT segment FROM totals WHERE side = 'current';

INSERT INTO changed BY NAME
WITH both_sides AS (
    SELECT segment, measure, day, accident_date,
        max(step) FILTER (side = 'earlier') AS was, max(step) FILTER (side = 'later') AS now,
        max(outstanding) FILTER (side = 'earlier') AS outstanding, arg_max(place, side) AS place
    FROM cells GROUP BY ALL
),
judged AS (
    SELECT *, coalesce(now, 0) - coalesce(was, 0) AS amount,
        CASE WHEN now IS NULL THEN 'removed' WHEN was IS NULL THEN 'added' ELSE 'revised' END AS change,
        if(now IS NULL, abs(was), 0) AS lost
    FROM both_sides WHERE differs(was, now) OR (measure <> 'case_reserve' AND (was IS NULL OR now IS NULL))
)
SELECT change, segment, hash(segment, accident_date, day) AS item, accident_date, day,
    amount_of('reported_count', measure, amount) AS claims, amount_of('paid', measure, amount) AS paid,
    amount_of('case_reserve', measure, amount) AS case_reserve, amount_of('incurred', measure, amount) AS incurred,
    if(change = 'revised', format('the step of {} was {}', measure, money(was)), 'a cell of ' || measure) AS detail,
    place.file AS file, place."row" AS "row",
    amount_of('reported_count', measure, lost) AS lost_claims, amount_of('paid', measure, lost) AS lost_paid,
    amount_of('incurred', measure, lost) AS lost_incurred, coalesce(outstanding, 0) AS outstanding
FROM judged;
