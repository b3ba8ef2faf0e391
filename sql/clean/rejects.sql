-- Rows that could not be read, and rows that failed a check, under the file's own headers.
CREATE TABLE rejects AS
SELECT file, "row", "column", value, reason FROM unreadable
UNION ALL
SELECT h.name, v."row", h.header, v.verdict.value, v.verdict.reason
FROM verdicts AS v
JOIN headers AS h ON h.kind = v.kind AND h.file = v.file AND h.role = v.verdict.role
ORDER BY ALL;

-- Sound rows that no figure uses. Of triangles, each cell has a row.
CREATE TABLE left_out AS
SELECT v.kind AS input, h.name AS file, v."row", v.verdict.value AS reason
FROM verdicts AS v
JOIN (SELECT DISTINCT kind, file, name FROM headers) AS h USING (kind, file)
WHERE v.verdict.reason = 'left out';
