-- The files behind the figures at the evaluation date. A reused fit names the version it was made on.
SELECT kind AS "Input", name AS "File", sha256 AS "SHA-256", string_agg(data_version, ', ' ORDER BY data_version) AS "Data version"
FROM input_files
WHERE data_version IN (SELECT data_version FROM fits WHERE evaluation_date = $day)
GROUP BY ALL
ORDER BY ALL;
