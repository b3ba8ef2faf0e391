-- A status in the claims file is as at the extract, so only that date sees it: the claim gets a last
-- version there. A closed claim without a settlement date is settled at its last payment.
CREATE TEMP TABLE restated_claims AS
SELECT v.* REPLACE (
    CASE WHEN s.closed THEN greatest(p.last_payment, v.report_date) END AS settlement_date,
    getvariable('extracted') AS known_from
)
FROM claim_versions AS v
JOIN (
    SELECT claim_id, bool_and(status = 'closed') AS closed
    FROM checked_claims WHERE verdict IS NULL AND status IS NOT NULL GROUP BY claim_id
) AS s USING (claim_id)
LEFT JOIN (SELECT claim_id, max(payment_date) AS last_payment FROM payments GROUP BY claim_id) AS p USING (claim_id)
WHERE s.closed = (v.settlement_date IS NULL) AND v.report_date <= getvariable('extracted')
    -- A settlement after the extract shows that the status is of a later day.
    AND claim_id NOT IN (SELECT claim_id FROM raw_claims WHERE settlement_date > getvariable('extracted') AND claim_id IS NOT NULL);

UPDATE claim_versions SET known_until = getvariable('extracted')
WHERE claim_id IN (SELECT claim_id FROM restated_claims);
DELETE FROM claim_versions WHERE known_from >= known_until;
INSERT INTO claim_versions FROM restated_claims;
DROP TABLE restated_claims;
