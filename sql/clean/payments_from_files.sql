-- Payments follow their claim: left out with it, or rejected where it is unknown or rejected.
CREATE TEMP TABLE claims_left_out AS
SELECT DISTINCT claim_id FROM checked_claims WHERE verdict.reason = 'left out' AND claim_id IS NOT NULL;

CREATE TEMP VIEW payment_rows AS
SELECT
    'payments' AS kind, p.file, p."row", p.claim_id, p.payment_date, p.paid, p.case_reserve, p.status,
    c.report_date,
    CASE
        WHEN c.claim_id IS NOT NULL THEN NULL
        WHEN o.claim_id IS NOT NULL THEN left_out()
        WHEN p.payment_date > getvariable('extracted') AND NOT is_stray(p.payment_date) THEN left_out()
        ELSE verdict('claim_id', p.claim_id, 'payment for an unknown or rejected claim')
    END AS verdict
FROM raw_payments AS p
LEFT JOIN claim_versions AS c ON c.claim_id = p.claim_id
LEFT JOIN claims_left_out AS o ON o.claim_id = p.claim_id;
