SELECT count(DISTINCT segment) AS segments FROM triangle_cells;
