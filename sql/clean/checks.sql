-- The checks that all layouts share. Inputs are the typed raw_* tables and the window's variables.

-- Every row that is not kept, with the reason; 'left out' marks a sound row outside the window.
CREATE TEMP TABLE verdicts (
    kind VARCHAR, file INTEGER, "row" BIGINT,
    verdict STRUCT(role VARCHAR, value VARCHAR, reason VARCHAR)
);

CREATE TEMP MACRO verdict(role, value, reason) AS
    {'role': role::VARCHAR, 'value': value::VARCHAR, 'reason': reason};

CREATE TEMP MACRO left_out(why) AS verdict(NULL, why, 'left out');

CREATE TEMP MACRO months_in(resolution) AS
    CASE resolution WHEN 'month' THEN 1 WHEN 'quarter' THEN 3 WHEN 'half-year' THEN 6 ELSE 12 END;

-- A coarse date may stand for any day of its period.
CREATE TEMP MACRO surely_before(a, b, resolution) AS
    CASE resolution
        WHEN 'day' THEN a < b
        WHEN 'week' THEN a < b - 6
        ELSE period_index(a, months_in(resolution), getvariable('year_end'))
            < period_index(b, months_in(resolution), getvariable('year_end'))
    END;

CREATE TEMP MACRO is_stray(day) AS day < getvariable('earliest') OR day > getvariable('latest');

-- An accident long before all others, reported among them. Beyond 60 years it is a slip of the pen.
CREATE TEMP MACRO is_late_report(accident, report) AS
    accident < getvariable('earliest') AND report - accident < 60 * 365
    AND report BETWEEN getvariable('first_accident') AND getvariable('latest');

-- Weeks straddle period ends, so where a report is dated before its accident in the same week,
-- the finer of the two dates moves to the other.
CREATE TEMP VIEW checked_claims AS
SELECT
    * REPLACE (
        CASE WHEN getvariable('claim_resolution') = 'week'
                AND getvariable('accident_resolution') = 'day'
            THEN least(accident_date, report_date) ELSE accident_date END AS accident_date,
        CASE WHEN getvariable('claim_resolution') = 'week'
                AND getvariable('accident_resolution') = 'week'
            THEN greatest(accident_date, report_date) ELSE report_date END AS report_date,
        CASE
            WHEN settlement_date > getvariable('extracted') THEN NULL
            WHEN NOT surely_before(settlement_date, report_date, getvariable('any_resolution'))
                THEN settlement_date
            -- Settled before the report counts as settled on it; before the accident, as no date.
            WHEN settlement_date >= accident_date THEN report_date
        END AS settlement_date
    ),
    CASE
        WHEN is_stray(accident_date) AND (accident_date < report_date OR is_stray(report_date))
            THEN verdict('accident_date', accident_date, 'stray date, far from all others')
        WHEN report_date > getvariable('latest')
            THEN verdict('report_date', report_date, 'stray date, far from all others')
        WHEN report_date > getvariable('extracted') THEN left_out('after extracted')
        WHEN accident_date < getvariable('start') THEN left_out('accident before start')
        WHEN surely_before(report_date, accident_date, getvariable('claim_resolution'))
            THEN verdict('report_date', report_date, 'report before the accident')
    END AS verdict
FROM (
    -- A late report joins the first accident period, so that it does not stretch the triangles.
    SELECT * REPLACE (
        CASE WHEN is_late_report(accident_date, report_date) THEN getvariable('first_accident')
            ELSE accident_date END AS accident_date
    )
    FROM raw_claims
);

CREATE TABLE payments (
    claim_id VARCHAR, payment_date DATE, paid DOUBLE, case_reserve DOUBLE, status VARCHAR
);

-- What `payments.sql` finds out about the status and the case reserve.
CREATE TEMP TABLE final_columns (status_is_final BOOLEAN, case_reserve_is_final BOOLEAN);

-- The claims that a loss run's valuation lacks, though the one before had them.
CREATE TABLE vanished (claim_id VARCHAR, valuation DATE, was_closed BOOLEAN);
