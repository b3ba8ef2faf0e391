-- An id may have several terms. Only a row that repeats another in full is rejected.
INSERT INTO verdicts
SELECT 'policies', file, "row", verdict
FROM (
    SELECT file, "row", CASE
        WHEN end_date < start_date THEN verdict('end_date', end_date, 'end before the start')
        WHEN exposure < 0 THEN verdict('exposure', exposure, 'negative exposure')
        WHEN end_date < getvariable('start') OR start_date > getvariable('extracted') THEN left_out('outside the window')
        WHEN row_number() OVER (
            PARTITION BY policy_id, start_date, end_date, exposure, premium, attributes
            ORDER BY file, "row"
        ) > 1 THEN verdict('policy_id', policy_id, 'repeated row')
    END AS verdict
    FROM raw_policies
)
WHERE verdict IS NOT NULL;

CREATE TABLE policy_terms AS
SELECT policy_id, start_date, end_date, coalesce(exposure, 1) AS exposure, premium, attributes
FROM raw_policies ANTI JOIN (FROM verdicts WHERE kind = 'policies') USING (file, "row");
