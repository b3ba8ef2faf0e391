-- Payments follow their claim: left out with it, or rejected where it is unknown or rejected.
CREATE TEMP TABLE claims_left_out AS
SELECT claim_id, min(verdict.value) AS why
FROM checked_claims
WHERE verdict.reason = 'left out' AND claim_id IS NOT NULL
GROUP BY claim_id;

CREATE TEMP VIEW payment_rows AS
SELECT
    'payments' AS kind, p.file, p."row", p.claim_id, p.payment_date, p.paid, p.case_reserve, p.status,
    p.aside, p.is_copy, p.voided_on, c.accident_date,
    CASE
        WHEN c.claim_id IS NOT NULL THEN NULL
        WHEN p.payment_date > getvariable('extracted') AND (o.why IS NOT NULL OR NOT is_stray(p.payment_date))
            THEN left_out('after extracted')
        WHEN o.why IS NOT NULL THEN left_out(o.why)
        WHEN n.meant IS NOT NULL THEN verdict(
            'claim_id', p.claim_id, printf('payment for an unknown claim; the claims have ''%s''', n.meant)
        )
        ELSE verdict('claim_id', p.claim_id, 'payment for an unknown or rejected claim')
    END AS verdict
FROM raw_payments AS p
LEFT JOIN claim_versions AS c ON c.claim_id = p.claim_id
LEFT JOIN claims_left_out AS o ON o.claim_id = p.claim_id
LEFT JOIN near_misses AS n ON n.written = p.claim_id;
