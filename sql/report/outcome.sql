-- Each model's forecast at the evaluation date against all that has come since.
WITH scored AS (
    FROM backtest WHERE evaluation_date = $day AND measure = $measure
        AND model <> 'recommended_before_selections'
    QUALIFY periods = max(periods) OVER (PARTITION BY model, segment)
),
by_segment AS (
    SELECT model, count(*) AS segments,
        median(abs(predicted - actual) / actual) FILTER (actual > 0) AS error,
        avg((percentile BETWEEN 0.05 AND 0.95)::INTEGER) FILTER (actual > 0) AS held
    FROM scored WHERE segment <> '(all)' GROUP BY model
)
SELECT
    model AS "Model", periods AS "Periods", predicted AS "Predicted", q05 AS "5%", q95 AS "95%",
    actual AS "Actual", (predicted - actual) / nullif(abs(actual), 0) AS "Bias",
    segments AS "Segments", error AS "Error, median segment", held AS "In 90% range, of segments"
FROM scored LEFT JOIN by_segment USING (model)
WHERE segment = '(all)'
ORDER BY model = 'recommended', model;
