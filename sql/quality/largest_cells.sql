-- The largest rises of paid in given triangles, with the case reserve that stood before each.
WITH cells AS (FROM cell_steps('triangle_cells')),
standing AS (
    SELECT segment, origin_start, valuation_date, coalesce(
        max(to_date) FILTER (measure = 'case_reserve'),
        max(to_date) FILTER (measure = 'incurred') - max(to_date) FILTER (measure = 'paid')
    ) AS case_reserve
    FROM cells GROUP BY ALL
)
SELECT 'paid' AS measure, NULL AS claim_id, valuation_date AS day, step AS amount, amounts, total,
    file, "row", (
        SELECT max(case_reserve) FROM standing AS s
        WHERE (s.segment, s.origin_start) IS NOT DISTINCT FROM (c.segment, c.origin_start)
            AND s.valuation_date < c.valuation_date
    ) AS held
FROM (
    SELECT *, count(*) OVER () AS amounts, sum(step) OVER () AS total
    FROM cells WHERE measure = 'paid' AND step > 0
    ORDER BY step DESC, file, "row", valuation_date LIMIT $most
) AS c
ORDER BY amount DESC, file, "row", day;
