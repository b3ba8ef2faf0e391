-- A row for each claim as it stood on a day, with a print of all that is compared. A home stores
-- them with the clean tables, so that a comparison reads only the claims whose prints differ.
CREATE OR REPLACE TEMP MACRO print(hashed) AS (hashed >> 24)::BIGINT;  -- small enough to add up
CREATE OR REPLACE TEMP MACRO claim_print(accident_date, report_date, segment, settled) AS
    print(hash(accident_date, report_date, segment, settled));
-- A claim's later versions take their settlement from a status, which the next extract overwrites.
CREATE OR REPLACE TEMP MACRO settled_by(day, settlement_date, report_date, known_from) AS
    if(settlement_date <= day AND known_from = report_date, settlement_date, NULL);
CREATE OR REPLACE TEMP MACRO payment_print(payment_date, paid, case_reserve, status) AS
    print(hash(payment_date, paid, case_reserve, status));

-- The order of a claim's rows, as in a snapshot: a closing row and the lowest case reserve come last.
CREATE OR REPLACE TEMP MACRO place(payment_date, status, case_reserve) AS
    (payment_date - DATE '1970-01-01') * 4 + if(status = 'closed', 2, 0) - case_reserve / (1e6 + abs(case_reserve));

CREATE OR REPLACE TEMP MACRO claim_totals_at(versions, payments, day) AS TABLE
SELECT key, segment, coalesce(paid, 0) AS paid, coalesce(case_reserve, 0) AS case_reserve,
    c.print + coalesce(p.print, 0) AS print
FROM (
    SELECT hash(claim_id) AS key, attributes.segment, claim_print(
        accident_date, report_date, attributes.segment, settled_by(day, settlement_date, report_date, known_from)
    ) AS print
    FROM query_table(versions) WHERE known_from <= day AND (known_until IS NULL OR known_until > day)
) AS c
LEFT JOIN (
    SELECT hash(claim_id) AS key, sum(paid) AS paid, sum(payment_print(payment_date, paid, case_reserve, status))::BIGINT AS print,
        arg_max(case_reserve, place(payment_date, status, case_reserve)) AS case_reserve
    FROM query_table(payments) WHERE payment_date <= day GROUP BY key
) AS p USING (key);
