-- The accident periods that stand furthest from what was expected, with the claims behind each.
WITH differences AS (
    SELECT segment, accident_period, measure, actual - expected AS difference
    FROM actual_vs_expected
    WHERE evaluation_date = $day AND model = 'recommended' AND measure <> 'ibnr_count'
    QUALIFY measure = min(measure) OVER () AND abs(difference) >= 0.5
    ORDER BY abs(difference) DESC, segment, accident_period
    LIMIT 5
),
claims AS (SELECT *, coalesce(incurred, paid) AS amount FROM claim_movements WHERE evaluation_date = $day)
SELECT
    segment AS "Segment", accident_period AS "Accident period",
    if(measure = 'total_paid', 'Paid', 'Incurred') AS "Measure", difference AS "Difference",
    sum(amount) FILTER (kind = 'new') AS "New", sum(amount) FILTER (kind = 'reopened') AS "Reopened",
    sum(amount) FILTER (kind = 'revised') AS "Revised", sum(amount) FILTER (kind = 'settled') AS "Settled",
    arg_max(claim_id, (abs(amount), claim_id)) AS "Largest claim",
    arg_max(amount, (abs(amount), claim_id)) FILTER (claim_id IS NOT NULL) AS "Its movement"
FROM differences JOIN claims USING (segment, accident_period)
GROUP BY segment, accident_period, measure, difference
ORDER BY abs(difference) DESC;
