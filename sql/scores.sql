-- Backtest rows summed up over evaluation dates. An error is predicted - actual as a share of the
-- actual, so a date whose actual is zero does not count in the means of such shares.
WITH measured AS (
    SELECT model, measure, segment, periods, unnest([
        {'metric': 'percentage_error', 'top': (predicted - actual) / nullif(abs(actual), 0), 'bottom': 1},
        {'metric': 'absolute_percentage_error', 'top': abs((predicted - actual) / nullif(actual, 0)), 'bottom': 1},
        {'metric': 'weighted_absolute_error', 'top': abs(predicted - actual), 'bottom': abs(actual)},
        {'metric': 'accident_period_rmse', 'top': accident_period_rmse ** 2, 'bottom': 1},
        {'metric': 'are_tot', 'top': cell_error / nullif(abs(actual), 0), 'bottom': 1},
        {'metric': 'are_cal', 'top': diagonal_error / nullif(abs(actual), 0), 'bottom': 1},
        {'metric': 'crps', 'top': crps, 'bottom': 1},
        {'metric': 'coverage_50', 'top': (percentile BETWEEN 0.25 AND 0.75)::DOUBLE, 'bottom': 1},
        {'metric': 'coverage_90', 'top': (percentile BETWEEN 0.05 AND 0.95)::DOUBLE, 'bottom': 1}
    ], recursive := true)
    FROM backtest
)
SELECT
    model, measure, segment, periods, metric,
    (sum(top ORDER BY top) / sum(bottom ORDER BY bottom))
        ** CASE metric WHEN 'accident_period_rmse' THEN 0.5 ELSE 1 END AS value,
    count(*) AS dates
FROM measured
WHERE top IS NOT NULL
GROUP BY model, measure, segment, periods, metric
HAVING sum(bottom) > 0
ORDER BY model, measure, segment, periods, metric
