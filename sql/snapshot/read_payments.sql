-- Rows of one claim and day have no order of their own: a closing row and the lowest case reserve
-- come last. A coarse payment date that precedes the report moves up to it.
SELECT
    c.claim,
    greatest(p.payment_date, c.report_date) AS payment_date,
    p.paid,
    p.case_reserve,
    (p.status <> 'closed')::FLOAT AS is_open
FROM payments AS p
JOIN snapshot_claims AS c USING (claim_id)
WHERE p.payment_date <= $day AND c.report_date <= $day AND c.claim >= $first AND c.claim < $stop
ORDER BY c.claim, p.payment_date, is_open DESC NULLS FIRST, p.case_reserve DESC NULLS FIRST, p.paid;
