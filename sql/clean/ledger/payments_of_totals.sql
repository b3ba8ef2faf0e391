-- A payment is the rise in its claim's running total. Of one day's totals the highest is the last.
WITH steps AS (
    SELECT place,
        round(paid - lag(paid, 1, 0) OVER history, 9) AS paid,
        round(coalesce(recovered::DOUBLE, 0) - lag(coalesce(recovered::DOUBLE, 0), 1, 0) OVER history, 9) AS recovered
    FROM dated_entries(1, $apart)
    WHERE paid IS NOT NULL
    WINDOW history AS (PARTITION BY claim_id, stream ORDER BY day, gross, paid DESC, case_reserve DESC, status DESC)
)
SELECT coalesce(s.paid, e.paid) AS paid, s.recovered
FROM entries AS e LEFT JOIN steps AS s USING (place)
ORDER BY place;
