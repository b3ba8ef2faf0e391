-- The whole book's bridge: what each method brings at its weights, the adjustments, and their sum.
WITH lines AS (
    SELECT
        step,
        CASE WHEN step = 'method' THEN model ELSE replace(step, '_', ' ') END AS line,
        amount
    FROM reserve_bridge
    WHERE evaluation_date = $day
)
SELECT line AS "Step", amount AS "Amount"
FROM (
    SELECT
        CASE WHEN step = 'method' THEN 'weights × ' ELSE '' END || line AS line,
        sum(amount) AS amount,
        list_position($steps, step) AS position
    FROM lines GROUP BY step, lines.line
    UNION ALL
    SELECT 'Reserve', sum(amount), NULL FROM lines HAVING count(*) > 0
)
ORDER BY position NULLS LAST, abs(amount) DESC, line;
