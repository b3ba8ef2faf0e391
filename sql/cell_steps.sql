-- Given triangles in one form: each cell with its origin's amount to date, and the step that led there.
CREATE OR REPLACE TEMP MACRO cell_steps(cells) AS TABLE
SELECT * EXCLUDE (amount, cumulative),
    CASE WHEN cumulative THEN amount ELSE sum(amount) OVER origin END AS to_date,
    CASE WHEN cumulative THEN amount - lag(amount, 1, 0) OVER origin ELSE amount END AS step
FROM query_table(cells)
WHERE measure IN ('reported_count', 'paid', 'incurred', 'case_reserve')
WINDOW origin AS (PARTITION BY measure, segment, origin_start ORDER BY valuation_date);
