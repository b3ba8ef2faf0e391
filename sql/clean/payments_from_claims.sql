-- A claim's total counts as paid on its settlement date.
INSERT INTO payments (claim_id, payment_date, paid)
SELECT claim_id, settlement_date, paid
FROM kept_claims
WHERE paid IS NOT NULL AND settlement_date IS NOT NULL;
