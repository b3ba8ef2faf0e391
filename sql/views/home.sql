-- The tables that are not plain scans of result files. Names with an underscore in front are the
-- raw material that the warehouse registers.
CREATE VIEW claims AS FROM clean.claims;
CREATE VIEW payments AS FROM clean.payments;
CREATE VIEW policies AS FROM clean.policies;
CREATE VIEW exposure AS FROM clean.exposure;
CREATE VIEW rejects AS FROM clean.rejects;
CREATE VIEW left_out AS FROM clean.left_out;
CREATE VIEW triangle_cells AS FROM clean.triangle_cells;
CREATE VIEW restatements AS FROM _restatements;
CREATE VIEW row_counts AS FROM _row_counts;
CREATE VIEW reconciliation AS FROM _reconciliation;
CREATE VIEW data_warnings AS FROM _findings;
CREATE VIEW input_files AS FROM _inputs;

CREATE VIEW fits_history AS
SELECT
    evaluation_date, model, status, reason, seconds, data_version, mlflow_run_id, dagster_run_id,
    code_version, seed, snapshot, plan, result, fitted_at, locked, options, is_current
FROM _all_records;

CREATE VIEW fits AS
SELECT
    evaluation_date, model, status, reason, seconds, data_version, mlflow_run_id, dagster_run_id,
    code_version, seed, snapshot, plan, result, fitted_at, locked
FROM _records;

-- From the paid that the reconciliation keeps, for the whole extract, to the paid of the evaluation
-- date. Each line is summed on its own, so the remainder is a true check.
CREATE VIEW paid_to_date AS
WITH lines AS (
    SELECT 1 AS line, 'kept, in the whole extract' AS reason, amount FROM reconciliation
    WHERE measure = 'paid' AND outcome = 'kept' AND input <> 'triangles'
    UNION ALL
    SELECT 2, 'paid after the evaluation date', -exact_sum(paid) FROM payments
    WHERE payment_date > getvariable('evaluated')
    UNION ALL
    SELECT 3, 'paid on claims that were reported after it', -exact_sum(paid)
    FROM payments SEMI JOIN (FROM claims WHERE report_date > getvariable('evaluated')) USING (claim_id)
    WHERE payment_date <= getvariable('evaluated')
),
shown AS (
    SELECT coalesce(
        (SELECT sum(paid) FROM ultimates WHERE evaluation_date = getvariable('evaluated') AND model = 'recommended'),
        (SELECT sum(incremental) FROM triangles WHERE evaluation_date = getvariable('evaluated') AND measure = 'paid'),
        0
    ) AS amount
)
SELECT getvariable('evaluated')::DATE AS evaluation_date, line, reason, round(amount, 4) + 0 AS amount
FROM (
    FROM lines
    UNION ALL
    SELECT 4, if((SELECT bool_or(locked) FROM fits WHERE evaluation_date = getvariable('evaluated')),
        'restated since the date was locked', 'not accounted for'), amount - (SELECT sum(amount) FROM lines)
    FROM shown
    UNION ALL
    SELECT 5, 'paid at the evaluation date', amount FROM shown
)
WHERE EXISTS (FROM lines WHERE line = 1) AND (line IN (1, 5) OR abs(amount) >= 0.005);

-- The basis at each date. `before` is the value at the date before, where that was another.
CREATE VIEW assumptions AS
WITH dates AS (
    SELECT *, lag(evaluation_date) OVER (PARTITION BY segment ORDER BY evaluation_date) AS earlier
    FROM (SELECT DISTINCT evaluation_date, segment FROM _assumptions)
),
was AS (
    SELECT d.evaluation_date, d.segment, a.assumption, a.value
    FROM dates AS d JOIN _assumptions AS a ON a.segment = d.segment AND a.evaluation_date = d.earlier
),
paired AS (
    SELECT
        evaluation_date, segment, assumption, coalesce(now.value, 'none') AS value,
        coalesce(is_own, false) AS is_own, since, nullif(reason, '') AS reason,
        coalesce(was.value, 'none') AS before
    FROM _assumptions AS now FULL JOIN was USING (evaluation_date, segment, assumption)
)
SELECT p.* EXCLUDE (before), earlier IS NOT NULL AND value <> before AS changed, if(changed, before, NULL) AS before
FROM paired AS p JOIN dates USING (evaluation_date, segment);

-- The sum of the fiscal year's intervals so far. `since` is where the first of them began.
CREATE VIEW actual_vs_expected_ytd AS
WITH dated AS (
    SELECT *, year(evaluation_date + to_months((12 - getvariable('year_end'))::INTEGER)) AS fiscal_year
    FROM actual_vs_expected
)
SELECT
    d.evaluation_date, model, measure, if(later.was IS NULL, coalesce(r.now, segment), segment) AS segment, accident_period,
    min(min(a.since)) OVER (PARTITION BY d.evaluation_date, model) AS since,
    sum(expected ORDER BY a.evaluation_date) AS expected, sum(actual ORDER BY a.evaluation_date) AS actual
FROM (SELECT DISTINCT evaluation_date, fiscal_year FROM dated) AS d
JOIN dated AS a ON a.fiscal_year = d.fiscal_year AND a.evaluation_date <= d.evaluation_date
LEFT JOIN _renamed AS r ON r.evaluation_date = a.evaluation_date AND r.was = a.segment
LEFT JOIN _renamed AS later ON later.evaluation_date = d.evaluation_date AND later.was = a.segment
GROUP BY 1, 2, 3, 4, 5;

-- All that is booked, in cents. What is allocated follows the IBNR's shares.
CREATE VIEW ledger AS
WITH cases AS (
    SELECT evaluation_date, segment, accident_period, coalesce(case_reserve, 0) AS case_reserve
    FROM ultimates WHERE model = 'recommended'
),
years AS (
    SELECT
        evaluation_date, segment, accident_year, basis,
        sum(if(basis = 'gross', case_reserve, 0) ORDER BY accident_period) AS case_reserve,
        sum(if(basis = 'gross', claims - case_reserve, 0) ORDER BY accident_period) AS ibnr,
        sum(if(basis = 'ceded', claims, 0) ORDER BY accident_period) AS reserve,
        sum(COLUMNS('^(claims_handling|discount|risk_adjustment)$') ORDER BY accident_period) AS "\1"
    FROM liabilities JOIN cases USING (evaluation_date, segment, accident_period)
    WHERE basis <> 'net'
    GROUP BY ALL
),
items AS (FROM years UNPIVOT (amount FOR item IN (case_reserve, ibnr, reserve, claims_handling, discount, risk_adjustment))),
shared AS (
    SELECT
        i.*, a.allocated_to,
        coalesce(sum(if(item = 'case_reserve', a.case_reserve / i.amount, a.share)) OVER so_far, 1) AS up_to
    FROM items AS i
    LEFT JOIN allocation AS a ON (a.evaluation_date, a.segment, a.accident_year) = (i.evaluation_date, i.segment, i.accident_year)
        AND (item <> 'case_reserve' OR a.case_reserve IS NOT NULL)
    WINDOW so_far AS (PARTITION BY i.evaluation_date, i.segment, i.accident_year, basis, item ORDER BY a.allocated_to)
)
SELECT
    evaluation_date, segment, accident_year, allocated_to, basis, item,
    round(round(amount * up_to, 2) - lag(round(amount * up_to, 2), 1, 0) OVER (
        PARTITION BY evaluation_date, segment, accident_year, basis, item ORDER BY allocated_to
    ), 2) AS amount
FROM shared
WHERE abs(shared.amount) >= 0.005;

CREATE VIEW warnings AS FROM _notices;

-- The days on which the reports of accidents up to an evaluation date left their expected band.
CREATE VIEW report_alerts AS
WITH came AS (SELECT accident_date, report_date, count(*) AS reports FROM claims GROUP BY ALL)
SELECT d.*, coalesce(sum(c.reports), 0)::BIGINT AS actual
FROM daily_reports AS d
LEFT JOIN came AS c ON c.report_date = d.report_date AND c.accident_date <= d.evaluation_date
WHERE d.report_date <= getvariable('extracted')
GROUP BY ALL
HAVING actual NOT BETWEEN d.low AND d.high;

-- Every result ever stored, superseded ones included.
CREATE MACRO _result_of(filename) AS
    regexp_extract(replace(filename, '\', '/'), '([^/]+/[^/]+/[^/]+)/[^/]+$', 1);

CREATE VIEW reserves_history AS
SELECT t.* EXCLUDE (filename), f.result, f.data_version, f.fitted_at, f.is_current
FROM _all_reserves AS t JOIN _all_records AS f ON f.result = _result_of(t.filename);

CREATE VIEW ultimates_history AS
SELECT
    t.* EXCLUDE (filename, excess, judgement), f.result, f.data_version, f.fitted_at, f.is_current,
    t.excess, t.judgement
FROM _all_ultimates AS t JOIN _all_records AS f ON f.result = _result_of(t.filename);

CREATE VIEW forecasts_history AS
SELECT t.* EXCLUDE (filename), f.result, f.data_version, f.fitted_at, f.is_current
FROM _all_forecasts AS t JOIN _all_records AS f ON f.result = _result_of(t.filename);
