SELECT segment, change, claim_id, accident_date, day AS "date", claims, round(paid, 6) + 0 AS paid,
    round(case_reserve, 6) + 0 AS case_reserve, round(incurred, 6) + 0 AS incurred, detail, file, "row"
FROM changed
ORDER BY ALL;
