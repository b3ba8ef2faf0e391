-- What the triangles at an evaluation date must add up to, straight from the clean tables.
WITH known AS (
    SELECT claim_id FROM claim_versions
    WHERE known_from <= $day AND (known_until IS NULL OR known_until > $day)
)
SELECT
    (SELECT count(*) FROM known) AS reported_count,
    (SELECT exact_sum(paid) FROM payments SEMI JOIN known USING (claim_id) WHERE payment_date <= $day)
        AS paid;
