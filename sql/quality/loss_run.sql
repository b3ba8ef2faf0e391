SELECT
    count(*) FILTER (vanished) AS vanished,
    count(*) FILTER (moved) AS moved,
    count(*) FILTER (late) AS late
FROM (
    SELECT
        bool_or(vanished) AS vanished,
        count(DISTINCT (accident_date, written_report_date)) > 1 AS moved,
        bool_or(report_date > written_report_date) AS late
    FROM states
    GROUP BY claim_id
);
