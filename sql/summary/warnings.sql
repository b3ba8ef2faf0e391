SELECT message, string_agg(model, ', ' ORDER BY model) AS models
FROM warnings
WHERE evaluation_date = $day AND level = 'warning'
GROUP BY message
ORDER BY bool_or(model = 'recommended') DESC, count(*) DESC, message;
