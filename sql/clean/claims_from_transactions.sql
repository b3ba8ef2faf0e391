-- A claim is taken from its first payment row, and counts even where that payment does not.
CREATE TABLE claim_versions AS
SELECT
    claim_id, first_row.accident_date, first_row.report_date, settlement_date, first_row.policy_id,
    first_row.attributes, first_row.report_date AS known_from, NULL::DATE AS known_until
FROM (
    SELECT
        claim_id,
        min({
            'report_date': report_date, 'accident_date': accident_date,
            'payment_date': payment_date, 'attributes': attributes, 'policy_id': policy_id
        }) AS first_row,
        -- A claim of several claimants or covers is settled when the last of them is.
        CASE WHEN min(stream::VARCHAR) < max(stream::VARCHAR) THEN
            CASE WHEN count(DISTINCT stream::VARCHAR) = count(DISTINCT stream::VARCHAR) FILTER (settlement_date IS NOT NULL)
                THEN max(settlement_date) END
            ELSE min(settlement_date) END AS settlement_date
    FROM checked_claims
    WHERE verdict IS NULL
    GROUP BY claim_id
);
