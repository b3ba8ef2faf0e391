-- Claims with several rows that are not copies (on a loss run: at one valuation), with an example
-- of each kind.
WITH groups AS (
    SELECT
        claim_id, CASE WHEN $layout = 'loss_run' THEN valuation_date END AS valuation,
        count(*) AS "rows",
        min(attributes.segment) < max(attributes.segment) AS two_segments,
        coalesce(min(stream::VARCHAR) < max(stream::VARCHAR), false) AS has_parts,
        coalesce(min(paid) < max(paid) OR min(incurred) < max(incurred) OR min(case_reserve) < max(case_reserve), false) AS differs,
        min(file) < max(file) AS across_files
    FROM numbered
    WHERE claim_id IS NOT NULL AND NOT coalesce(is_copy::BOOLEAN, false)
        AND hash(claim_id) IN (SELECT hash(claim_id) FROM numbered GROUP BY ALL HAVING count(*) > 1)
    GROUP BY claim_id, valuation, accident_date
),
judged AS (
    SELECT *, has_parts OR differs AS several,
        CASE WHEN valuation IS NOT NULL THEN "rows" > lead("rows") OVER (PARTITION BY claim_id ORDER BY valuation) END AS shrinks
    FROM groups
    WHERE claim_id IN (SELECT claim_id FROM groups WHERE two_segments OR ($layout <> 'transactions' AND "rows" > 1))
)
SELECT
    count(DISTINCT claim_id) FILTER (several) AS claims,
    min(claim_id) FILTER (several) AS example,
    min(claim_id) FILTER (two_segments) AS two_segments,
    min(claim_id) FILTER (has_parts) AS with_parts,
    min(claim_id) FILTER (differs AND NOT has_parts) AS without_parts,
    min(claim_id) FILTER (differs AND across_files AND NOT has_parts) AS across_files,
    min(claim_id) FILTER (several AND shrinks) AS shrinks
FROM judged;
