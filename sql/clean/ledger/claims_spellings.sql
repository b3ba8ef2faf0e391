-- One claim that each file spells in its own way: the accident date is the same, and no file has
-- both spellings. The first file's spelling holds.
WITH spellings AS (SELECT DISTINCT claim_id, file, accident_date, loose_id(claim_id) AS loose FROM known),
claims AS (
    SELECT loose, arg_min(claim_id, file) AS meant
    FROM spellings
    GROUP BY loose
    HAVING min(claim_id) < max(claim_id) AND min(accident_date) = max(accident_date)
        AND count(*) = count(DISTINCT file)
)
SELECT DISTINCT claim_id AS written, meant, true AS safe
FROM spellings JOIN claims USING (loose)
WHERE claim_id <> meant
ORDER BY written;
