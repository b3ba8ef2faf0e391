-- What became of the claims that had a case reserve, by their rank on each date's watchlist. One that
-- is still open overruns as often as the closed ones paid the multiple of their reserve that it needs.
WITH listed AS (
    SELECT *, (row_number() OVER by_chance - 0.5) / count(*) OVER (PARTITION BY evaluation_date) AS place
    FROM watchlist
    WHERE case_reserve > 0 AND chance_of_overrun IS NOT NULL
        AND evaluation_date < (SELECT max(payment_date) FROM payments)
    WINDOW by_chance AS (PARTITION BY evaluation_date ORDER BY chance_of_overrun DESC, claim_id)
),
since AS (
    SELECT
        evaluation_date, claim_id,
        coalesce(sum(paid::DECIMAL(38, 6)) FILTER (payment_date > evaluation_date), 0)::DOUBLE AS paid,
        arg_max(p.case_reserve, (payment_date, -p.case_reserve)) AS standing,
        arg_max(status = 'closed', (payment_date, status = 'closed')) AS is_closed,
        max(payment_date) FILTER (status IS NOT NULL) AS stated_on
    FROM listed JOIN payments AS p USING (claim_id)
    GROUP BY ALL
),
outcomes AS (
    SELECT
        listed.*, paid,
        NOT coalesce(
            nullif(settlement_date >= coalesce(stated_on, settlement_date), false), is_closed, standing <= 0
        ) AS is_open,
        paid + if(is_open, greatest(standing, 0), 0) AS outcome,
        paid > case_reserve + 0.005 AS has_overrun,
        -- What it has yet to pay to overrun, as a multiple of its case reserve of today.
        (case_reserve + 0.005 - paid) / greatest(standing, 1e-9) AS needed
    FROM listed JOIN since USING (evaluation_date, claim_id)
    LEFT JOIN (SELECT claim_id, settlement_date FROM claims) USING (claim_id)
),
multiples AS (
    SELECT DISTINCT paid / case_reserve AS multiple, cume_dist() OVER (ORDER BY paid / case_reserve) AS up_to
    FROM outcomes
    WHERE NOT is_open
),
banded AS (
    SELECT
        outcomes.*,
        CASE
            WHEN has_overrun OR NOT is_open THEN has_overrun::INTEGER
            ELSE 1 - coalesce(up_to, (needed >= 1)::INTEGER)
        END AS overran,
        unnest(
            ['all', 'fifth ' || (1 + floor(5 * place))::INTEGER] || if(place < 0.1, ['top tenth'], [])
        ) AS band
    FROM outcomes ASOF LEFT JOIN multiples ON needed >= multiple
)
SELECT
    evaluation_date, band, count(*) AS claims, count(*) FILTER (is_open) AS still_open,
    avg(chance_of_overrun ORDER BY place) AS stated,
    avg(overran ORDER BY place) AS overran,
    avg(has_overrun::INTEGER) AS at_least,
    avg((has_overrun OR is_open)::INTEGER) AS at_most,
    avg(has_overrun::INTEGER) FILTER (NOT is_open) AS overran_closed,
    sum(case_reserve ORDER BY place) AS case_reserve,
    sum(expected ORDER BY place) AS expected,
    sum(outcome ORDER BY place) AS outcome,
    avg(abs(expected - outcome) ORDER BY place) AS error,
    avg(abs(case_reserve - outcome) ORDER BY place) AS case_reserve_error,
    sqrt(avg((expected - outcome) ** 2 ORDER BY place)) AS rmse,
    sqrt(avg((case_reserve - outcome) ** 2 ORDER BY place)) AS case_reserve_rmse
FROM banded
GROUP BY evaluation_date, band
ORDER BY evaluation_date, band
