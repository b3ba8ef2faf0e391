-- The commonest reasons for rejection in some files, each with its first row.
SELECT file, "row", coalesce("column", '') AS "column", value, reason,
    count(*) OVER (PARTITION BY reason, "column") AS "rows"
FROM rejects
WHERE list_contains($1, file)
QUALIFY row_number() OVER (PARTITION BY reason, "column" ORDER BY file, "row") = 1
ORDER BY "rows" DESC, reason
LIMIT 3;
