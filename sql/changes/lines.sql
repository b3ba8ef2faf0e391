-- A claim that moved between segments counts where it now is.
SELECT segment, change,
    nullif(count(DISTINCT item) FILTER (change <> 'moved' OR detail NOT LIKE 'to %'), 0) AS affected, exact_sum(claims) AS claims,
    exact_sum(paid) AS paid, exact_sum(case_reserve) AS case_reserve, exact_sum(incurred) AS incurred
FROM changed
GROUP BY segment, change
UNION ALL
SELECT segment, side, NULL, claims, round(coalesce(paid, 0), 4), round(coalesce(case_reserve, 0), 4), coalesce(incurred, 0)
FROM totals;
