SELECT
    r.evaluation_date, r.q05, r.q95,
    r.actual AS "Actual", r.predicted AS "Recommended", c.predicted AS "Chain ladder"
FROM backtest AS r
LEFT JOIN (FROM backtest WHERE model = 'chain_ladder') AS c
    USING (evaluation_date, measure, segment, periods)
WHERE r.model = 'recommended' AND r.measure = $measure AND r.segment = '(all)'
    AND r.periods = $periods AND r.evaluation_date <= $day
ORDER BY r.evaluation_date;
