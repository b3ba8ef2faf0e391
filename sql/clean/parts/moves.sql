-- What each day paid on a claim, and by how much it moved the case reserve. Of one day's rows, a
-- closing one and the lowest case reserve come last, as in a snapshot.
SELECT claim_id, payment_date, paid, coalesce(
    case_reserve - lag(case_reserve IGNORE NULLS) OVER (PARTITION BY claim_id ORDER BY payment_date),
    case_reserve, 0
) AS case_reserve_change
FROM (
    SELECT
        claim_id, payment_date, sum(paid ORDER BY paid) AS paid,
        last(case_reserve ORDER BY status <> 'closed' DESC NULLS FIRST, case_reserve DESC)
            FILTER (case_reserve IS NOT NULL) AS case_reserve
    FROM payments
    GROUP BY ALL
);
