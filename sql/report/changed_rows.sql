FROM extract_change_rows
ORDER BY abs(coalesce(paid, 0)) + abs(coalesce(case_reserve, 0)) + abs(coalesce(incurred, 0)) DESC,
    segment, claim_id, accident_date, "date", detail
LIMIT ?;
