-- What given triangles must add up to at an evaluation date. A measure that is partly worked out,
-- from blank increments or from the other measures, has no such sum.
WITH known AS (FROM triangle_cells WHERE valuation_date <= $day),
origins AS (
    SELECT measure,
        CASE WHEN bool_and(cumulative) THEN arg_max(amount, valuation_date) ELSE sum(amount) END
            AS amount,
        (
            bool_and(cumulative)
            OR count(*) = 1 + datediff('month', origin_start, max(valuation_date)) // $step
        ) AND (max(valuation_date) = $day OR $as_given) AS whole
    FROM known
    WHERE measure = 'reported_count'
        OR (measure = 'paid' AND 'case_reserve' NOT IN (SELECT measure FROM known))
    GROUP BY measure, segment, origin_start
)
SELECT measure, exact_sum(amount) AS amount FROM origins GROUP BY measure HAVING bool_and(whole);
