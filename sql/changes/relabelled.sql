-- A segment that has its new name only after the cutoff takes its history along.
INSERT INTO changed BY NAME
SELECT 'renamed' AS change, if(sign < 0, $was, $now) AS segment, sign * sum(claims) AS claims,
    sign * exact_sum(paid) AS paid, sign * exact_sum(case_reserve) AS case_reserve,
    if(sign < 0, 'to ' || $now, 'from ' || $was) AS detail
FROM (
    SELECT segment, claims, paid, case_reserve FROM totals WHERE side = 'previous'
    UNION ALL
    SELECT segment, claims, paid, case_reserve FROM changed
), (VALUES (-1), (1)) AS signs(sign)
WHERE segment = $was
GROUP BY sign;
