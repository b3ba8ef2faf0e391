-- The recommendation's, which are those of its leading claim-level model, scaled to its RBNS.
WITH chosen AS (
    SELECT model FROM claim_reserves WHERE evaluation_date = $day
    ORDER BY model = 'recommended' DESC, model
    LIMIT 1
),
largest AS (
    FROM claim_reserves SEMI JOIN chosen USING (model)
    WHERE evaluation_date = $day AND claim_id NOT LIKE '(%claims of %)'
    ORDER BY mean DESC, claim_id
    LIMIT 15
),
so_far AS (
    SELECT claim_id, sum(paid ORDER BY paid) AS paid,
        arg_max(case_reserve, (payment_date, -case_reserve)) AS case_reserve
    FROM payments SEMI JOIN largest USING (claim_id)
    WHERE payment_date <= $day
    GROUP BY claim_id
)
SELECT
    model, claim_id AS "Claim", accident_date AS "Accident", coalesce(paid, 0) AS "Paid",
    case_reserve AS "Case reserve", mean AS "Reserve", q05 AS "5%", q95 AS "95%"
FROM largest
LEFT JOIN (SELECT claim_id, accident_date FROM claims) USING (claim_id)
LEFT JOIN so_far USING (claim_id)
ORDER BY mean DESC, claim_id;
