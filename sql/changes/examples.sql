-- The weightiest rows that each segment lost, and that otherwise changed it.
SELECT segment, lost_claims + lost_paid + lost_incurred > 0 AS is_lost, change, claim_id, accident_date, day,
    if(change = 'vanished', lost_paid, paid + incurred + if(claim_id IS NULL, 0, case_reserve)) AS amount, detail, file, "row"
FROM changed
WHERE (change IN ('added', 'removed', 'revised', 'vanished') OR (change = 'moved' AND claims = 0))
    AND (claims <> 0 OR amount <> 0 OR is_lost)
QUALIFY row_number() OVER (
    PARTITION BY segment, is_lost ORDER BY abs(amount) DESC, claim_id, accident_date, day, detail
) <= 3
ORDER BY abs(amount) DESC, segment, claim_id, accident_date, day, detail;
