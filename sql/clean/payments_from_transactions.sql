-- The payment side of a file with a row per payment. A row with neither a payment date nor an
-- amount is a claim without payments.
CREATE TEMP VIEW payment_rows AS
SELECT
    'claims' AS kind, r.file, r."row", claim_id, r.payment_date, r.paid, r.case_reserve, r.status,
    r.aside, r.is_copy, r.voided_on, c.accident_date,
    CASE
        WHEN r.verdict.reason = 'left out' AND r.payment_date > getvariable('extracted')
            THEN left_out('after extracted')
        WHEN r.verdict IS NOT NULL THEN r.verdict
        WHEN r.accident_date <> c.accident_date AND NOT getvariable('add_up')
            THEN verdict('claim_id', claim_id, 'repeated claim id with another accident date')
    END AS verdict
FROM checked_claims AS r
LEFT JOIN claim_versions AS c USING (claim_id)
WHERE NOT r.unreadable;
