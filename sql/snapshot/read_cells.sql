SELECT segment, measure, origin_start, origin_end, valuation_date, amount, cumulative
FROM triangle_cells
WHERE valuation_date <= $day
ORDER BY ALL;
