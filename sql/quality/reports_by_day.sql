SELECT report_date AS day, count(*) AS "rows"
FROM claim_versions
WHERE known_until IS NULL
GROUP BY ALL
ORDER BY ALL;
