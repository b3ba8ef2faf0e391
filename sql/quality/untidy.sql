-- What is kept though its dates are untidy.
SELECT
    (SELECT count(DISTINCT coalesce(claim_id, "row"::VARCHAR)) FROM raw_claims WHERE is_late_report(accident_date, report_date)) AS old_claims,
    (SELECT min(accident_date) FROM raw_claims WHERE is_late_report(accident_date, report_date)) AS oldest,
    (SELECT count(*) FROM raw_claims WHERE settlement_date < report_date
        AND surely_before(settlement_date, report_date, getvariable('any_resolution'))) AS early_settlements,
    count(*) AS early_payments, exact_sum(paid) AS early_paid
FROM payments JOIN claim_versions USING (claim_id)
WHERE known_until IS NULL AND payment_date < report_date AND paid <> 0
    AND surely_before(payment_date, report_date, getvariable('payment_resolution'));
