-- The first accident that the later extract still follows, and all that was outstanding.
SET VARIABLE first_accident = (
    SELECT min(accident_date) FROM later.claim_versions AS c
    ANTI JOIN later.vanished AS v ON v.claim_id = c.claim_id AND v.valuation = c.known_from
    WHERE known_until IS NULL
);

SET VARIABLE book_outstanding = CASE getvariable('outstanding')
    WHEN 'case_reserve' THEN (SELECT sum(outstanding) FROM totals)
    WHEN 'paid' THEN (SELECT sum(paid) FROM earlier.payments WHERE is_last_year(payment_date))
    ELSE (SELECT count(*) FROM earlier_claims WHERE known_until IS NULL AND is_last_year(report_date)) END;
