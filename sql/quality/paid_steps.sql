-- How paid moves from one of a claim's days to the next. A running total hardly falls, and never
-- back to nothing.
WITH days AS (
    SELECT claim_id, stream, day,
        CASE WHEN getvariable('loss_run') THEN sum(gross) ELSE max(gross) END AS paid
    FROM dated_entries($one_in, $apart)
    WHERE gross IS NOT NULL
    GROUP BY ALL
),
steps AS (
    SELECT paid, lag(paid) OVER history AS earlier, row_number() OVER history AS step,
        first(paid) OVER history AS opening,
        paid / nullif(earlier, 0) - 1 AS rate
    FROM days
    WINDOW history AS (PARTITION BY claim_id, stream ORDER BY day)
)
SELECT
    count(*) FILTER (earlier > 0 AND paid > earlier + 0.005) AS rises,
    count(*) FILTER (paid < earlier - 0.005) AS falls,
    count(*) FILTER (paid < earlier - 0.005 AND paid <= 0) AS resets,
    coalesce(max(step), 0) AS longest,
    -- Level instalments, summed: 100, 200, 300.
    coalesce(bool_and(abs(paid - step * opening) < 0.005), false) AS multiples,
    -- Indexed instalments stay level, or rise by a few rates that are small.
    coalesce(max(rate) <= 0.1 AND (
        count(*) FILTER (rate = 0) >= rises
        OR (min(rate) FILTER (rate > 0) >= 0.005 AND 2 * count(DISTINCT round(rate, 3)) FILTER (rate > 0) <= rises)
    ), false) AS indexed
FROM steps;
