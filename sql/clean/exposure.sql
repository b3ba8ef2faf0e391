-- Rows of one period and segment add up.
INSERT INTO verdicts
SELECT 'exposure', file, "row", verdict
FROM (
    SELECT file, "row", CASE
        WHEN exposure IS NULL AND premium IS NULL
            THEN verdict('period', period, 'neither exposure nor premium')
        WHEN exposure < 0 THEN verdict('exposure', exposure, 'negative exposure')
        WHEN end_date < getvariable('start') OR start_date > getvariable('extracted') THEN left_out('outside the window')
    END AS verdict
    FROM raw_exposure
)
WHERE verdict IS NOT NULL;

CREATE TABLE exposure AS
SELECT
    attributes.segment, start_date, end_date,
    CASE WHEN count(exposure) > 0 THEN exact_sum(exposure) END AS exposure,
    CASE WHEN count(premium) > 0 THEN exact_sum(premium) END AS premium
FROM raw_exposure ANTI JOIN (FROM verdicts WHERE kind = 'exposure') USING (file, "row")
GROUP BY attributes.segment, start_date, end_date;
