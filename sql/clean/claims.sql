-- A row per claim. Of rows that share an id the one reported first is kept. The order goes on by
-- content, so that neither the order of the rows nor later rows change the choice.
INSERT INTO verdicts SELECT 'claims', file, "row", verdict FROM checked_claims WHERE verdict IS NOT NULL;

CREATE TEMP TABLE repeated_claims AS
SELECT file, "row", claim_id
FROM checked_claims
WHERE verdict IS NULL AND hash(claim_id) IN (
    SELECT hash(claim_id) FROM raw_claims WHERE claim_id IS NOT NULL GROUP BY ALL HAVING count(*) > 1
)
QUALIFY row_number() OVER (
    PARTITION BY claim_id
    ORDER BY report_date, accident_date, attributes, policy_id, settlement_date, paid DESC, file, "row"
) > 1;

INSERT INTO verdicts
SELECT 'claims', file, "row", verdict('claim_id', claim_id, 'repeated claim id') FROM repeated_claims;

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
