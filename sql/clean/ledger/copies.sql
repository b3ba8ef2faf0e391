-- Equal payments on one day are real within a file, but across files they are an overlap: those of
-- the file with the most copies are kept. On a loss run, equal rows are copies within a file too.
WITH alike AS (
    SELECT place, file, "row", day, status, attributes, report_date,
        (claim_id, day, paid, stream, aside, incurred,
            CASE WHEN getvariable('loss_run') OR coalesce(paid, 0) = 0 THEN case_reserve END) AS content
    FROM entries
),
counted AS (SELECT *, count(*) OVER (PARTITION BY content, file) AS copies FROM alike)
SELECT day IS NOT NULL AND (file <> first(file) OVER alike OR ($within_file AND row_number() OVER alike > 1)) AS is_copy
FROM counted
WINDOW alike AS (PARTITION BY content ORDER BY copies DESC, file, report_date, attributes, status, "row")
ORDER BY place;
