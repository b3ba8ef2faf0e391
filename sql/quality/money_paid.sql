-- Payments by outcome. What was kept comes from the clean table, so the sum is a true check.
SELECT outcome, reason, count(*) AS "rows",
    CASE WHEN count(paid) > 0 THEN exact_sum(paid) END AS amount, exact_sum(abs(paid)) AS size
FROM (
    SELECT paid, if(void, 'not a payment', outcome) AS outcome, if(void, 'void', reason) AS reason
    FROM (SELECT *, voided_on::DATE <= getvariable('extracted') AS void FROM judged_money)
)
WHERE outcome <> 'kept' AND (paid <> 0 OR (outcome = 'rejected' AND paid IS NULL AND regexp_matches(reason, 'amount|paid|fields')))
GROUP BY outcome, reason
UNION ALL
SELECT 'kept', '', count(*) FILTER (paid <> 0), exact_sum(paid), exact_sum(abs(paid)) FROM payments
UNION ALL
SELECT 'read', '', count(paid), exact_sum(paid), NULL FROM money_rows;
