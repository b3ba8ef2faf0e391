SELECT string_agg(model, ', ' ORDER BY model) AS models, reason
FROM fits
WHERE evaluation_date = $day AND status = 'skipped'
GROUP BY reason
ORDER BY models;
