-- A row per claim. Of rows that share an id the one reported first stands for the claim. The order
-- goes on by content, so that neither the order of the rows nor later rows change the choice. Another
-- row is a part of the claim if it has the same accident and its own claimant, cover or amount.
INSERT INTO verdicts
SELECT 'claims', file, "row", verdict FROM checked_claims WHERE verdict IS NOT NULL AND NOT unreadable;

CREATE TEMP TABLE repeated_claims AS
SELECT file, "row", claim_id, unreadable, settlement_date,
    accident_date = first(accident_date) OVER claim AND (
        getvariable('add_up') OR (getvariable('paid_at_settlement') AND row_number() OVER (
            PARTITION BY claim_id, stream, paid ORDER BY report_date, accident_date, attributes, policy_id, settlement_date, file, "row"
        ) = 1)
    ) AS is_part
FROM checked_claims
WHERE verdict IS NULL AND hash(claim_id) IN (
    SELECT hash(claim_id) FROM raw_claims WHERE claim_id IS NOT NULL GROUP BY ALL HAVING count(*) > 1
)
WINDOW claim AS (
    PARTITION BY claim_id
    ORDER BY report_date, accident_date, attributes, policy_id, settlement_date, paid DESC, file, "row"
)
QUALIFY row_number() OVER claim > 1;

INSERT INTO verdicts
SELECT 'claims', file, "row", verdict('claim_id', claim_id, 'repeated claim id')
FROM repeated_claims WHERE NOT is_part AND NOT unreadable;

-- Rows without an id are numbered by content, in order of report.
CREATE TEMP VIEW kept_claims AS
SELECT * FROM checked_claims ANTI JOIN repeated_claims USING (file, "row")
WHERE verdict IS NULL AND claim_id IS NOT NULL
UNION ALL BY NAME
SELECT * REPLACE (
    printf('(no id) %09d', row_number() OVER (
        ORDER BY report_date, accident_date, attributes, policy_id, settlement_date, paid
    )) AS claim_id
)
FROM (
    SELECT *, unnest(range(coalesce(claim_count, 1)::BIGINT)) AS copy
    FROM checked_claims
    WHERE verdict IS NULL AND claim_id IS NULL
);

-- A version of a claim holds from known_from until the day before known_until.
CREATE TABLE claim_versions AS
SELECT
    claim_id, accident_date, report_date, settlement_date, policy_id, attributes,
    report_date AS known_from, NULL::DATE AS known_until
FROM kept_claims;

-- A claim of several parts is settled when the last of them is.
UPDATE claim_versions AS v
SET settlement_date = CASE WHEN p.all_settled AND v.settlement_date IS NOT NULL THEN greatest(v.settlement_date, p.last) END
FROM (
    SELECT claim_id, count(settlement_date) = count(*) AS all_settled, max(settlement_date) AS last
    FROM repeated_claims WHERE is_part GROUP BY claim_id
) AS p
WHERE v.claim_id = p.claim_id;
