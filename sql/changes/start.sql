-- Two clean databases are attached as `earlier` and `later`. Both are taken as at `cutoff`, the end
-- of the last extract. The scripts for claims and for triangles fill these tables.

-- The `previous` totals at the cutoff, and the `current` ones at the later extract's own end.
CREATE TEMP TABLE totals (
    side VARCHAR, segment VARCHAR, claims DOUBLE, paid DOUBLE, case_reserve DOUBLE, incurred DOUBLE,
    outstanding DOUBLE
);

CREATE TEMP TABLE renames (previous_segment VARCHAR, segment VARCHAR);

-- Segments of which no history is left.
CREATE TEMP TABLE gone (segment VARCHAR);

-- Each change to an `item`, a claim or a cell, and what it adds to its segment's totals. The
-- amounts `lost` are absent from the later extract, unless the item's other rows make up for them.
-- Of those, `since_claims` and `since_paid` came after the cutoff, and are no part of the history.
CREATE TEMP TABLE changed (
    change VARCHAR, segment VARCHAR, item UBIGINT, claim_id VARCHAR, accident_date DATE, day DATE,
    claims DOUBLE DEFAULT 0, paid DOUBLE DEFAULT 0, case_reserve DOUBLE DEFAULT 0,
    incurred DOUBLE DEFAULT 0, detail VARCHAR, file VARCHAR, "row" BIGINT,
    lost_claims DOUBLE DEFAULT 0, lost_paid DOUBLE DEFAULT 0, lost_incurred DOUBLE DEFAULT 0,
    since_claims DOUBLE DEFAULT 0, since_paid DOUBLE DEFAULT 0, outstanding DOUBLE DEFAULT 0
);

CREATE TEMP MACRO cutoff() AS getvariable('cutoff')::DATE;
CREATE TEMP MACRO is_last_year(day) AS day > cutoff() - 365;
CREATE TEMP MACRO differs(a, b) AS abs(coalesce(a, 0) - coalesce(b, 0)) > 1e-6;
CREATE TEMP MACRO incurred_of(paid, case_reserve, incurred) AS
    if(getvariable('claims_have_incurred'), coalesce(paid, 0) + coalesce(case_reserve, 0), incurred);
CREATE TEMP MACRO money(amount) AS format('{:,.2f}', amount::DOUBLE);

-- What is still to come: the case reserves or, without them, the last year's payments or reports.
CREATE TEMP MACRO outstanding(case_reserve, recent_paid, recent_claims) AS
    abs(CASE getvariable('outstanding')
        WHEN 'case_reserve' THEN case_reserve WHEN 'paid' THEN recent_paid ELSE recent_claims END);
