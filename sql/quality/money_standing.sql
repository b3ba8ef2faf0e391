-- An amount that stands until the next row replaces it: a case reserve, or a loss run's paid. A row
-- that is not kept holds what it would have added to its claim's last figure.
WITH added AS (
    SELECT claim_id, day, stage, outcome, reason, sum(paid) AS paid, sum(incurred) AS incurred,
        sum(case_reserve) AS case_reserve
    FROM judged_money
    WHERE NOT $dated
    GROUP BY ALL
),
figures AS (
    SELECT coalesce(claim_id, '') AS claim, day, false AS closed,
        CASE WHEN getvariable('paid_at_settlement') AND stage = 0 THEN 3 ELSE stage END AS stage,
        CASE WHEN getvariable('paid_at_settlement') AND stage = 0 THEN 'left out' ELSE outcome END AS outcome,
        CASE WHEN getvariable('paid_at_settlement') AND stage = 0 THEN 'no date' ELSE reason END AS reason,
        CASE WHEN $measure = 'paid' THEN paid ELSE coalesce(incurred - coalesce(
            last_value(paid IGNORE NULLS) OVER (PARTITION BY claim_id, stage ORDER BY day), 0
        ), case_reserve) END AS amount
    FROM added
    UNION ALL
    SELECT coalesce(claim_id, ''), day, coalesce(status = 'closed', false), stage, outcome, reason, case_reserve
    FROM judged_money
    WHERE $dated
),
lasts AS (
    -- A rejected repeat on a loss run is a series of its own.
    SELECT claim, NOT $dated AND reason LIKE 'repeated%' AS repeats, stage, any_value(outcome) AS outcome,
        max({'day': coalesce(day, DATE '0001-01-01'), 'kept': stage = 0, 'closed': closed, 'less': -amount, 'reason': reason}) AS last
    FROM figures
    WHERE amount IS NOT NULL
    GROUP BY 1, 2, 3
),
mixed AS (
    SELECT *, standing - lag(standing, 1, 0) OVER (PARTITION BY claim, repeats ORDER BY stage) AS amount
    FROM (
        SELECT *, -(max(last) OVER (PARTITION BY claim, repeats ORDER BY stage)).less AS standing
        FROM lasts WHERE claim IN (SELECT claim FROM lasts WHERE stage > 0)
    )
),
kept AS (
    SELECT CASE WHEN $measure = 'paid' THEN exact_sum(paid) ELSE arg_max(
        case_reserve, (payment_date, coalesce(status = 'closed', false), -case_reserve)
    ) END AS amount
    FROM payments
    WHERE $measure = 'paid' OR case_reserve IS NOT NULL
    GROUP BY claim_id
)
SELECT outcome, last.reason, count(*) AS "rows", exact_sum(amount) AS amount, exact_sum(abs(amount)) AS size
FROM mixed WHERE stage > 0 AND amount <> 0 GROUP BY ALL
UNION ALL
SELECT 'rejected', reason, count(*), NULL, NULL
FROM judged_money WHERE $measure = 'paid' AND regexp_matches(reason, 'amount|fields') GROUP BY reason
UNION ALL
SELECT 'left out', 'the same on all rows of a claim', count(*), exact_sum(-last.less), NULL
FROM lasts WHERE stage = 0 AND (SELECT bool_or(case_reserve_is_final) FROM final_columns)
UNION ALL
SELECT 'kept', '', count(*) FILTER (amount <> 0), exact_sum(amount), exact_sum(abs(amount)) FROM kept
UNION ALL
SELECT 'read', '', count(*) FILTER (amount <> 0), exact_sum(amount), NULL
FROM (SELECT -max(last).less AS amount FROM lasts GROUP BY claim, repeats);
