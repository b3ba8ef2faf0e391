SELECT "by" AS "By", value AS "Of", mean AS "Mean", q05 AS "5%", q95 AS "95%"
FROM segment_totals
WHERE evaluation_date = $day AND basis = 'gross'
QUALIFY count(*) OVER (PARTITION BY "by") <= 20
ORDER BY ALL;
