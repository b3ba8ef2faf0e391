-- Ids of payments that differ from a claim's only by case, spaces, leading zeros or ".0". A match is
-- safe if there is one such claim, and no payment of the same file has that claim's own spelling.
WITH unknown AS (
    SELECT DISTINCT claim_id, file
    FROM spelled AS s ANTI JOIN known AS k ON hash(k.claim_id) = hash(s.claim_id)
),
near AS (
    SELECT u.claim_id AS written, u.file, k.claim_id AS meant
    FROM unknown AS u JOIN known AS k ON loose_id(k.claim_id) = loose_id(u.claim_id)
    WHERE EXISTS (FROM unknown)
)
SELECT written, min(meant) AS meant,
    count(DISTINCT meant) = 1 AND NOT bool_or(
        upper(written) <> upper(meant)
        AND EXISTS (FROM spelled AS s WHERE s.claim_id = near.meant AND s.file = near.file)
    ) AS safe
FROM near
GROUP BY written
ORDER BY written;
