SELECT
    upper(band[1]) || band[2:] AS "By chance", sum(claims)::BIGINT AS "Claims", sum(still_open)::BIGINT AS "Still open",
    weighted_avg(stated, claims) AS "Chance", weighted_avg(overran, claims) AS "Overran",
    weighted_avg(at_least, claims) AS "Overran, at least", weighted_avg(at_most, claims) AS "Overran, at most",
    sum(case_reserve) AS "Case reserves", sum(expected) AS "Expected", sum(outcome) AS "Outcome",
    weighted_avg(case_reserve_error, claims) AS "Miss of case reserve", weighted_avg(error, claims) AS "Miss of expected"
FROM watchlist_backtest
WHERE evaluation_date < $day
GROUP BY band
ORDER BY band = 'all', band <> 'top tenth', band
