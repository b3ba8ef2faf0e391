-- Each model's figure for the whole book, with its next-year backtest error.
WITH whole AS (
    FROM reserves WHERE evaluation_date = $day AND segment = '(all)'
)
SELECT
    r.model,
    r.mean,
    r.q05 AS "5%",
    r.q95 AS "95%",
    CASE WHEN $measure = 'total_paid' THEN i.mean END AS "pure IBNR",
    y.mean AS "next year",
    format('{:.1f}%', 100 * s.value) AS "past error",
    nullif((
        SELECT count(*) FROM skipped_segments AS k
        WHERE k.evaluation_date = $day AND k.model = r.model AND k.measure = r.measure
    ), 0) AS "segments left out"
FROM whole AS r
JOIN whole AS y ON y.model = r.model AND y.measure = r.measure AND y.horizon = 'next_year'
LEFT JOIN whole AS i ON i.model = r.model AND i.measure = 'ibnr_paid' AND i.horizon = 'ultimate'
LEFT JOIN scores AS s
    ON s.model = r.model AND s.measure = r.measure AND s.segment = '(all)'
    AND s.periods = $year AND s.metric = 'weighted_absolute_error'
WHERE r.measure = $measure AND r.horizon = 'ultimate'
ORDER BY r.model = 'recommended', r.model;
