-- A loss run with each period's own payments. A claim's rows of one valuation are added up later,
-- so the first of them takes the total.
WITH totals AS (
    SELECT place,
        (row_number() OVER (PARTITION BY claim_id, day ORDER BY report_date, place) = 1)::INTEGER AS first,
        round(first * coalesce(sum(paid) OVER history, 0), 6) AS paid_to_date,
        round(first * sum(recovered::DOUBLE) OVER history, 6) AS recovered_to_date
    FROM dated_entries(1, false)
    WINDOW history AS (PARTITION BY claim_id ORDER BY day)
)
SELECT coalesce(t.paid_to_date, e.paid) AS paid, t.recovered_to_date AS recovered
FROM entries AS e LEFT JOIN totals AS t USING (place)
ORDER BY place;
