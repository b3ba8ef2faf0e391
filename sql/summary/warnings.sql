-- The recommendation's warnings come first, then the segments that a model skipped.
SELECT
    message, string_agg(model, ', ' ORDER BY model) AS models, min(code) AS code,
    bool_or(model = 'recommended') AS is_booked
FROM (
    FROM warnings
    UNION ALL BY NAME
    -- Alerts count from the last evaluation date that has days observed after it.
    SELECT $day::DATE AS evaluation_date, model, 'warning' AS level, 'other' AS code, format(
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
HAVING is_booked OR min(code) <> 'missing_tail'
ORDER BY is_booked DESC, min(code) = 'skipped_segment' DESC, count(*) DESC, message;
