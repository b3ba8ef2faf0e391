-- A claim's total, or that of each of its parts, counts as paid on its settlement date.
INSERT INTO payments (claim_id, payment_date, paid)
SELECT claim_id, settlement_date, paid
FROM (
    SELECT claim_id, settlement_date, paid, unreadable FROM kept_claims
    UNION ALL
    SELECT claim_id, settlement_date, paid, unreadable
    FROM checked_claims SEMI JOIN (FROM repeated_claims WHERE is_part) USING (file, "row")
)
WHERE paid IS NOT NULL AND settlement_date IS NOT NULL AND NOT unreadable;
