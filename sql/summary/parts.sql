SELECT part AS "Part", sum(paid) AS "Paid", sum(case_reserve) AS "Case reserves", sum(reserve) AS "Reserve"
FROM reserve_parts
WHERE evaluation_date = $day
GROUP BY ALL
ORDER BY ALL;
