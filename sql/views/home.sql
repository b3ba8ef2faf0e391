-- The tables that are not plain scans of result files. Names with an underscore in front are the
-- raw material that the warehouse registers.
CREATE VIEW claims AS FROM clean.claims;
CREATE VIEW payments AS FROM clean.payments;
CREATE VIEW policies AS FROM clean.policies;
CREATE VIEW exposure AS FROM clean.exposure;
CREATE VIEW rejects AS FROM clean.rejects;
CREATE VIEW row_counts AS FROM _row_counts;
CREATE VIEW reconciliation AS FROM _reconciliation;
CREATE VIEW data_warnings AS FROM _findings;
CREATE VIEW input_files AS FROM _inputs;

CREATE VIEW fits_history AS
SELECT
    evaluation_date, model, status, reason, seconds, data_version, mlflow_run_id, dagster_run_id,
    code_version, seed, snapshot, plan, result, fitted_at, locked, options, is_current
FROM _records;

CREATE VIEW fits AS SELECT * EXCLUDE (options, is_current) FROM fits_history WHERE is_current;

CREATE VIEW warnings AS
SELECT evaluation_date, model, 'warning' AS level, unnest(warnings) AS message FROM _records WHERE is_current
UNION ALL
SELECT evaluation_date, model, 'note', unnest(notes) FROM _records WHERE is_current;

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
FROM _all_reserves AS t JOIN _records AS f ON f.result = _result_of(t.filename);

CREATE VIEW ultimates_history AS
SELECT t.* EXCLUDE (filename), f.result, f.data_version, f.fitted_at, f.is_current
FROM _all_ultimates AS t JOIN _records AS f ON f.result = _result_of(t.filename);

CREATE VIEW forecasts_history AS
SELECT t.* EXCLUDE (filename), f.result, f.data_version, f.fitted_at, f.is_current
FROM _all_forecasts AS t JOIN _records AS f ON f.result = _result_of(t.filename);
