SELECT
    count(*) AS claims, count(*) FILTER (case_reserve > 0) AS reserved,
    coalesce(sum(chance_of_overrun) FILTER (case_reserve > 0), 0) AS overruns
FROM watchlist
WHERE evaluation_date = $day
