-- Each accident period as it stood at each valuation. It is open while accidents still happen in it.
CREATE TEMP VIEW standings AS
WITH given AS (
    SELECT coalesce(segment, getvariable('blank')) AS segment, origin_start, origin_end, valuation_date AS day,
        max(to_date) FILTER (measure = 'paid') AS p, max(to_date) FILTER (measure = 'incurred') AS i,
        max(to_date) FILTER (measure = 'case_reserve') AS r, max(to_date) FILTER (measure = 'reported_count') AS claims,
        arg_max(format('{}, row {}, accidents from {}', file, "row", origin_start), (measure = 'paid', measure)) AS place
    FROM cell_steps('triangle_cells')
    GROUP BY ALL
)
SELECT segment, origin_start::VARCHAR AS item, day, coalesce(p, i - r) AS paid, coalesce(i, p + r) AS incurred, claims,
    coalesce(r, i - p) AS reserve, reserve AS held, origin_end >= day AND paid > 0 AS is_open, place
FROM given;
