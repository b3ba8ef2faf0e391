-- The segments in which no claim of their last month's reports has a payment. For each: the claims
-- reported after the last that has one, and how many of them would by now have been paid something,
-- if they had been dealt with like the earlier ones.
WITH claims AS NOT MATERIALIZED (
    SELECT claim_id, coalesce(attributes.segment, '') AS segment, report_date
    FROM claim_versions WHERE known_until IS NULL
),
ends AS (SELECT segment, max(report_date) - 30 AS since FROM claims GROUP BY segment),
recent AS (FROM claims JOIN ends USING (segment) WHERE report_date >= since),
silent AS MATERIALIZED (
    SELECT segment FROM ends
    EXCEPT
    SELECT segment FROM payments JOIN recent USING (claim_id)
    WHERE paid <> 0 AND payment_date >= (SELECT min(since) - 366 FROM ends)
),
waits AS MATERIALIZED (
    SELECT segment, report_date, max(payment_date) AS last_payment,
        greatest(min(payment_date) - report_date, 0) AS wait,
        count(payment_date) > 0 AS is_paid
    FROM (FROM claims SEMI JOIN silent USING (segment))
    LEFT JOIN (FROM payments WHERE paid <> 0 AND EXISTS (FROM silent)) USING (claim_id)
    GROUP BY segment, claim_id, report_date
),
lasts AS (
    SELECT segment, max(report_date) AS last_report, max(last_payment) AS last_payment
    FROM waits WHERE is_paid GROUP BY segment
),
usual AS (
    SELECT segment, wait,
        sum(count(*) FILTER (is_paid)) OVER (PARTITION BY segment ORDER BY wait)
            / sum(count(*)) OVER (PARTITION BY segment) AS share
    FROM waits JOIN lasts USING (segment) WHERE report_date <= last_report
    GROUP BY segment, wait
)
SELECT w.segment, last_report, l.last_payment, count(*) AS claims, sum(share) AS expected
FROM (SELECT segment, report_date, getvariable('extracted') - report_date AS age FROM waits) AS w
JOIN lasts AS l ON l.segment = w.segment AND w.report_date > l.last_report
ASOF LEFT JOIN usual AS u ON u.segment = w.segment AND w.age >= u.wait
GROUP BY ALL
HAVING expected > 0
ORDER BY expected DESC, w.segment;
