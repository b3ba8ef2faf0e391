-- The booked figure less that of the evaluation date before.
WITH figures AS (
    SELECT evaluation_date, 'gross' AS basis, mean FROM reserves
    WHERE model = 'recommended' AND measure = $measure AND segment = '(all)' AND horizon = 'ultimate'
    UNION ALL
    SELECT evaluation_date, basis, mean FROM net_reserves WHERE segment = '(all)' AND basis = 'net'
),
earlier AS (
    SELECT * FROM figures
    WHERE evaluation_date = (SELECT max(since) FROM movement WHERE evaluation_date = $day AND model = 'recommended')
)
SELECT
    latest.basis, gross.evaluation_date AS since,
    -- Before the first treaty, net was gross.
    coalesce(earlier.mean, gross.mean) AS before, latest.mean - coalesce(earlier.mean, gross.mean) AS change
FROM figures AS latest
JOIN earlier AS gross ON gross.basis = 'gross'
LEFT JOIN earlier ON earlier.basis = latest.basis
WHERE latest.evaluation_date = $day
ORDER BY latest.basis;
