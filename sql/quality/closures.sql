-- Each claim's days of report and closing, if any is closed. Statuses count where no claim has a settlement date.
WITH closures AS (
    SELECT claim_id, min(payment_date) AS day FROM payments
    WHERE status = 'closed' AND NOT EXISTS (FROM claim_versions WHERE settlement_date IS NOT NULL)
    GROUP BY claim_id
)
SELECT report_date AS reported, coalesce(settlement_date, day) AS closed
FROM claim_versions LEFT JOIN closures USING (claim_id)
WHERE known_until IS NULL AND (EXISTS (FROM closures) OR EXISTS (FROM claim_versions WHERE settlement_date IS NOT NULL));
