-- The recommendation's warnings come first, then the segments that a model skipped.
SELECT message, string_agg(model, ', ' ORDER BY model) AS models
FROM (
    FROM warnings
    UNION ALL BY NAME
    -- Alerts count from the last evaluation date that has days observed after it.
    SELECT $day::DATE AS evaluation_date, model, 'warning' AS level, format(
        'On {} days since {}, reports of earlier accidents left their expected band: see report_alerts.',
        count(*), a.evaluation_date
    ) AS message
    FROM report_alerts AS a
    WHERE a.evaluation_date = (
        SELECT max(evaluation_date) FROM daily_reports
        WHERE evaluation_date <= $day AND report_date <= getvariable('extracted')
    )
    GROUP BY model, a.evaluation_date
)
WHERE evaluation_date = $day AND level = 'warning'
GROUP BY message
-- Where the blend has a tail, that of a member is missing only from the member's own figure.
HAVING bool_or(model = 'recommended') OR message NOT LIKE '%and there is no tail%'
ORDER BY bool_or(model = 'recommended') DESC, message LIKE 'Skipped for %' DESC, count(*) DESC, message;
