-- Over `entries`, the typed rows of the input that has the amounts. A row without a date, or that
-- repeats another, takes no part in a claim's history.
CREATE TEMP MACRO dated_entries(one_in, apart) AS TABLE
SELECT
    * REPLACE (CASE WHEN apart THEN coalesce(stream::VARCHAR, '') ELSE '' END AS stream),
    CASE WHEN voided_on IS NULL THEN paid - coalesce(recovered::DOUBLE, 0) END AS gross
FROM entries
WHERE CASE WHEN hash(claim_id) % one_in::UBIGINT = 0
    THEN day IS NOT NULL AND NOT coalesce(is_copy::BOOLEAN, false) END;

-- What each claim has outstanding after each of its days, under each reading of the reserves.
CREATE TEMP MACRO balances(one_in, apart) AS TABLE
WITH days AS (
    SELECT
        claim_id, day,
        -- A payment draws on its own part's reserve, if that has one.
        CASE WHEN reserved THEN stream ELSE general END AS stream,
        CASE WHEN getvariable('loss_run') THEN sum(case_reserve)
            ELSE min(case_reserve) FILTER (NOT moves) END AS set_to,
        coalesce(sum(case_reserve) FILTER (moves), 0) AS moved,
        sum(case_reserve) AS entered,
        sum(gross) AS gross
    FROM (
        SELECT *,
            count(case_reserve) OVER (PARTITION BY claim_id, stream) > 0 AS reserved,
            min(stream) FILTER (case_reserve IS NOT NULL) OVER (PARTITION BY claim_id) AS general
        FROM dated_entries(one_in, apart)
    )
    GROUP BY 1, 2, 3
),
sums AS (
    SELECT *,
        sum(moved) OVER history AS moved_to_date,
        coalesce(sum(entered) OVER history, 0) AS movements,
        coalesce(CASE WHEN getvariable('loss_run') THEN last_value(gross IGNORE NULLS) OVER history
            ELSE sum(gross) OVER history END, 0) AS paid
    FROM days
    WINDOW history AS (PARTITION BY claim_id, stream ORDER BY day)
),
stated AS (
    SELECT *,
        moved_to_date + coalesce(last_value(set_to - moved_to_date + moved IGNORE NULLS) OVER history, 0) AS standing,
        paid - coalesce(last_value(paid + 0 * set_to IGNORE NULLS) OVER history, 0) AS paid_since
    FROM sums
    WINDOW history AS (PARTITION BY claim_id, stream ORDER BY day)
),
readings AS (
    SELECT claim_id, stream, day, entered, paid,
        unnest(['outstanding', 'movements', 'incurred', 'incurred_movements', 'drawn_down']) AS form,
        unnest([standing, movements, standing - paid, movements - paid, greatest(standing - paid_since, 0)])
            ::DECIMAL(28, 6) AS balance
    FROM stated
),
changes AS (
    SELECT *, balance - lag(balance, 1, 0) OVER (PARTITION BY form, claim_id, stream ORDER BY day) AS change
    FROM readings
)
SELECT form, claim_id, day, max(paid) AS paid,
    CASE WHEN sum(count(entered)) OVER history > 0 THEN (sum(sum(change)) OVER history)::DOUBLE END AS balance
FROM changes
GROUP BY form, claim_id, day
WINDOW history AS (PARTITION BY form, claim_id ORDER BY day);
