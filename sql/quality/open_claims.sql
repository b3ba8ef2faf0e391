-- How many claims are settled, by their date, their last status or the claims file's own status.
SELECT
    count(*) AS claims,
    max(report_date) AS last_report,
    greatest(
        count(settlement_date),
        (SELECT count(*) FROM (
            SELECT arg_max(status, (payment_date, status = 'closed')) AS status
            FROM payments WHERE status IS NOT NULL GROUP BY claim_id
        ) WHERE status = 'closed'),
        (SELECT CASE WHEN count(*) = count(*) FILTER (status = 'closed') THEN count(*) END FROM raw_claims)
    ).least(count(*)) AS settled
FROM claim_versions
WHERE known_until IS NULL;
