SELECT payment_date AS day, count(*) AS "rows" FROM payments GROUP BY ALL ORDER BY ALL;
