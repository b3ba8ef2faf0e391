WITH scored AS (
    FROM backtest
    WHERE measure = 'total_paid' AND segment = '(all)' AND evaluation_date <= $day
    QUALIFY periods = max(periods) OVER (PARTITION BY evaluation_date, model)
)
SELECT
    evaluation_date AS "Evaluation date", periods AS "Periods", s.actual AS "Paid since",
    s.predicted AS "Expected with selections", b.predicted AS "Expected without",
    abs(s.predicted - s.actual) / nullif(abs(s.actual), 0) AS "Error with",
    abs(b.predicted - b.actual) / nullif(abs(b.actual), 0) AS "Error without"
FROM (FROM scored WHERE model = 'recommended') AS s
JOIN (FROM scored WHERE model = 'recommended_before_selections') AS b USING (evaluation_date, periods)
ORDER BY evaluation_date;
