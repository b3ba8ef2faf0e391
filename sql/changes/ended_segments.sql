-- The segments of triangles whose accident periods reached `$cutoff`, but do not reach `$day`.
SELECT segment, max(origin_end) + 1 AS lacks_from
FROM triangle_cells
WHERE measure IN ('reported_count', 'paid', 'incurred', 'case_reserve')
GROUP BY segment
HAVING max(origin_end) >= $cutoff AND max(origin_end) < $day
ORDER BY segment;
