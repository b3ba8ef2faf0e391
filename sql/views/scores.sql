-- The scores, each with the code versions of the fits that it pools.
CREATE VIEW scores AS
WITH versions AS (
    SELECT model, measure, segment, periods,
        string_agg(DISTINCT code_version, ', ' ORDER BY code_version) AS code_versions
    FROM backtest JOIN fits USING (evaluation_date, model)
    GROUP BY ALL
)
FROM _scores LEFT JOIN versions USING (model, measure, segment, periods)
ORDER BY model, measure, segment, periods, metric;
