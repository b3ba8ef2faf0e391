SELECT model, measure, segment, development, factor
FROM development_factors
WHERE evaluation_date = $day AND list_contains($models, model) AND list_contains($segments, segment)
ORDER BY ALL;
