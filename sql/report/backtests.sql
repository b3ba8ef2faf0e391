-- Each model's record on the whole book, and against the chain ladder on the dates that both have.
WITH scored AS (
    FROM backtest
    WHERE measure = $measure AND segment = '(all)' AND periods = $periods AND evaluation_date <= $day
        AND model <> 'recommended_before_selections'
)
SELECT
    m.model AS "Model",
    count(*) AS "Dates",
    sum(abs(m.predicted - m.actual)) / nullif(sum(abs(m.actual)), 0) AS "Error",
    sum(abs(m.predicted - m.actual)) FILTER (c.model IS NOT NULL)
        / nullif(sum(abs(c.predicted - c.actual)), 0) AS "÷ chain ladder",
    sum(m.predicted - m.actual) / nullif(sum(abs(m.actual)), 0) AS "Bias",
    avg((m.percentile BETWEEN 0.05 AND 0.95)::INTEGER) AS "In 90% range",
    sum(m.crps) FILTER (c.model IS NOT NULL) / nullif(sum(c.crps), 0) AS "CRPS ÷ chain ladder"
FROM scored AS m
LEFT JOIN scored AS c ON c.evaluation_date = m.evaluation_date AND c.model = 'chain_ladder'
GROUP BY m.model
ORDER BY m.model = 'recommended', m.model;
