INSERT INTO payment_parts
SELECT * FROM (
    SELECT
        claim_id, payment_date, $part,
        round(coalesce(a.paid, 0) - coalesce(b.paid, 0), 6) AS amount,
        round(coalesce(a.case_reserve_change, 0) - coalesce(b.case_reserve_change, 0), 6) AS change
    FROM with_part AS a FULL JOIN without_part AS b USING (claim_id, payment_date)
)
WHERE amount <> 0 OR change <> 0;
