CREATE OR REPLACE TEMP TABLE unsettled_rows AS
SELECT file, "row" FROM checked_claims
WHERE getvariable('paid_at_settlement') AND settlement_date IS NULL;

-- Every row with amounts, and what became of it. `stage` orders the outcomes from kept outwards.
CREATE TEMP VIEW judged_money AS
WITH fates AS (
    SELECT file, "row",
        CASE WHEN verdict.reason = 'left out' THEN 'left out' ELSE 'rejected' END AS outcome,
        CASE WHEN verdict.reason = 'left out' THEN verdict.value ELSE verdict.reason END AS reason
    FROM verdicts WHERE kind = getvariable('money_kind')
    UNION ALL
    SELECT position, "row", 'rejected', reason FROM unreadable WHERE kind = getvariable('money_kind')
),
judged AS (
    SELECT m.* REPLACE (m.incurred::DOUBLE AS incurred), file AS position, "row" AS line,
        coalesce(f.outcome, CASE WHEN undated THEN 'left out' ELSE 'kept' END) AS outcome,
        coalesce(f.reason, CASE WHEN undated THEN 'no date' ELSE '' END) AS reason
    FROM (
        SELECT *, day IS NULL OR (file, "row") IN (SELECT (file, "row") FROM unsettled_rows) AS undated
        FROM money_rows
    ) AS m
    FULL JOIN fates AS f USING (file, "row")
)
SELECT *,
    CASE WHEN outcome = 'kept' THEN 0 WHEN outcome = 'rejected' THEN 1
        WHEN reason = 'accident before start' THEN 2 ELSE 3 END AS stage
FROM judged;
