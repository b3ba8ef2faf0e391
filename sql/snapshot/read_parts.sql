SELECT c.claim, greatest(p.payment_date, c.report_date) AS payment_date, part, paid, case_reserve_change
FROM payment_parts AS p
JOIN snapshot_claims AS c USING (claim_id)
WHERE p.payment_date <= $day AND c.report_date <= $day
ORDER BY c.claim, p.payment_date, part;
