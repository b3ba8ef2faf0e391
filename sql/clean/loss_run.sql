-- A loss run repeats each claim at every valuation, with cumulative amounts.
CREATE TEMP TABLE valued AS
SELECT
    c.* EXCLUDE (valuation_date) REPLACE (
        CASE
            WHEN c.verdict.reason = 'left out' AND c.valuation_date > getvariable('extracted')
                THEN left_out('after extracted')
            WHEN c.verdict IS NOT NULL THEN c.verdict
            WHEN is_stray(c.valuation_date)
                THEN verdict('valuation_date', c.valuation_date, 'stray date, far from all others')
            WHEN v.valuation IS NULL OR v.valuation > getvariable('extracted') THEN left_out('after extracted')
            WHEN greatest(c.report_date, c.accident_date) > v.valuation
                THEN verdict('report_date', c.report_date, 'report after the valuation')
            WHEN c.is_copy::BOOLEAN THEN verdict('claim_id', c.claim_id, 'repeated row at one valuation')
        END AS verdict
    ),
    v.valuation, v.previous_valuation, v.next_valuation
FROM checked_claims AS c
LEFT JOIN (
    SELECT
        *,
        lag(valuation) OVER (ORDER BY valuation) AS previous_valuation,
        lead(valuation) OVER (ORDER BY valuation) AS next_valuation
    FROM valuations
) AS v ON v.written = c.valuation_date;

UPDATE valued
SET verdict = verdict('claim_id', claim_id, 'repeated claim id with another accident date')
WHERE NOT getvariable('add_up') AND (file, "row") IN (
    SELECT (file, "row") FROM valued WHERE verdict IS NULL
    QUALIFY accident_date <> first(accident_date) OVER (
        PARTITION BY claim_id, valuation ORDER BY report_date, accident_date
    )
);

INSERT INTO verdicts SELECT 'claims', file, "row", verdict FROM valued WHERE verdict IS NOT NULL;

CREATE TEMP MACRO parts_sum(amount) AS
    CASE WHEN count(amount) > 1 THEN exact_sum(amount) ELSE min(amount) END;

-- A blank amount is as it last stood. A claim that the next valuation lacks has vanished: it gets
-- a row there that keeps what it had paid and closes it.
CREATE TEMP TABLE states AS
WITH added AS (
    -- The rows of a claim's claimants or covers add up, and it is open while any of them is.
    SELECT
        claim_id, valuation, previous_valuation, next_valuation,
        unnest(min({
            'report_date': report_date, 'accident_date': accident_date, 'attributes': attributes,
            'policy_id': policy_id
        })),
        CASE WHEN count(settlement_date) = count(*) THEN max(settlement_date) END AS settlement_date,
        parts_sum(paid) AS paid, parts_sum(incurred) AS incurred, parts_sum(case_reserve) AS case_reserve,
        max(status) AS status
    FROM valued
    WHERE verdict IS NULL
    GROUP BY claim_id, valuation, previous_valuation, next_valuation
),
seen AS (
    SELECT
        claim_id, valuation, next_valuation, accident_date, policy_id, attributes,
        report_date AS written_report_date,
        -- The claim became known between the last valuation without it and the first with it.
        greatest(
            least(report_date, first(valuation) OVER so_far),
            first(previous_valuation) OVER so_far + 1,
            CASE WHEN accident_date > first(valuation) OVER so_far THEN accident_date END
        ) AS report_date,
        CASE WHEN settlement_date <= valuation THEN settlement_date END AS settlement_date,
        coalesce(last_value(paid IGNORE NULLS) OVER so_far, 0) AS paid,
        coalesce(
            incurred - coalesce(last_value(paid IGNORE NULLS) OVER so_far, 0), case_reserve
        ) AS case_reserve,
        status,
        next_valuation IS DISTINCT FROM lead(valuation) OVER so_far AS vanishes
    FROM added
    WINDOW so_far AS (PARTITION BY claim_id ORDER BY valuation)
)
SELECT * EXCLUDE (vanishes), false AS vanished FROM seen
UNION ALL BY NAME
SELECT
    * EXCLUDE (vanishes) REPLACE (
        next_valuation AS valuation,
        CASE WHEN case_reserve IS NOT NULL THEN 0 END AS case_reserve,
        CASE WHEN status IS NOT NULL THEN 'closed' END AS status
    ),
    true AS vanished
FROM seen
WHERE vanishes;

-- Without a settlement date, a closed claim counts as settled when it was first seen closed.
CREATE TABLE claim_versions AS
SELECT
    claim_id, accident_date, report_date,
    CASE
        WHEN status <> 'closed' THEN NULL
        WHEN status = 'closed'
            THEN coalesce(settlement_date, last_value(closing IGNORE NULLS) OVER history)
        ELSE settlement_date
    END AS settlement_date,
    policy_id, attributes, valuation AS known_from, lead(valuation) OVER history AS known_until
FROM (
    SELECT *, CASE WHEN status = 'closed' AND lag(status) OVER valuations IS DISTINCT FROM 'closed'
        THEN valuation END AS closing
    FROM states
    WINDOW valuations AS (PARTITION BY claim_id ORDER BY valuation)
)
WINDOW history AS (PARTITION BY claim_id ORDER BY valuation);

-- A payment row is a change since the last valuation; a decrease is a negative payment.
INSERT INTO payments
SELECT claim_id, valuation, round(paid - lag(paid, 1, 0) OVER by_claim, 9), round(case_reserve, 9), status
FROM states
WINDOW by_claim AS (PARTITION BY claim_id ORDER BY valuation)
QUALIFY (paid, case_reserve, status) IS DISTINCT FROM lag((paid, case_reserve, status)) OVER by_claim;

INSERT INTO vanished
SELECT claim_id, valuation, was_closed
FROM (
    SELECT claim_id, valuation, vanished, lag(
        coalesce(status = 'closed', settlement_date IS NOT NULL OR case_reserve = 0, false)
    ) OVER (PARTITION BY claim_id ORDER BY valuation) AS was_closed
    FROM states SEMI JOIN (FROM states WHERE vanished) USING (claim_id)
)
WHERE vanished;
