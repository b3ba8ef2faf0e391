-- Judges payment_rows, from either layout that dates each payment.
CREATE TEMP VIEW checked_payments AS
SELECT * REPLACE (
    CASE
        WHEN verdict IS NOT NULL THEN verdict
        WHEN aside AND paid IS NULL AND case_reserve IS NULL AND status IS NULL THEN left_out('not a payment')
        WHEN payment_date IS NULL AND paid <> 0
            THEN verdict('payment_date', '', 'payment_date is missing')
        WHEN payment_date IS NOT NULL AND paid IS NULL AND case_reserve IS NULL AND status IS NULL
            THEN verdict('paid', '', 'paid is missing')
        WHEN is_stray(payment_date)
            THEN verdict('payment_date', payment_date, 'stray date, far from all others')
        WHEN payment_date > getvariable('extracted') THEN left_out('after extracted')
        -- A payment between the accident and the report is kept, and counts from the report on.
        WHEN payment_date < accident_date AND surely_before(payment_date, accident_date, getvariable('any_resolution'))
            THEN verdict('payment_date', payment_date, 'payment before the accident')
        WHEN is_copy::BOOLEAN THEN verdict('claim_id', claim_id, 'payment repeated from another file')
    END AS verdict
)
FROM payment_rows;

INSERT INTO verdicts SELECT kind, file, "row", verdict FROM checked_payments WHERE verdict IS NOT NULL;

INSERT INTO payments
SELECT claim_id, payment_date, coalesce(paid, 0), case_reserve, status
FROM checked_payments
WHERE verdict IS NULL AND payment_date IS NOT NULL;

-- A payment is undone on the day on which it was voided.
INSERT INTO payments
SELECT claim_id, voided_on::DATE, -paid, NULL, NULL
FROM checked_payments
WHERE voided_on::DATE <= getvariable('extracted') AND verdict IS NULL AND paid <> 0;

-- A status or case reserve that never changes within a claim is the one at the time of the
-- extract, copied to every row. It would tell a model the future.
INSERT INTO final_columns
SELECT
    count(*) FILTER (statuses > 1 AND closed) >= 20 AND NOT bool_or(status_varies),
    count(*) FILTER (reserves > 1) >= 20 AND NOT bool_or(reserve_varies)
FROM (
    SELECT
        CASE WHEN min(payment_date) < max(payment_date) THEN count(status) END AS statuses,
        CASE WHEN min(payment_date) < max(payment_date) THEN count(case_reserve) END AS reserves,
        bool_or(status = 'closed') AS closed,
        coalesce(bool_or(status = 'closed') AND bool_or(status <> 'closed'), false) AS status_varies,
        coalesce(min(case_reserve) <> max(case_reserve), false) AS reserve_varies
    FROM payments
    WHERE status IS NOT NULL OR case_reserve IS NOT NULL
    GROUP BY claim_id
);

UPDATE payments SET status = NULL WHERE (SELECT status_is_final FROM final_columns);
UPDATE payments SET case_reserve = NULL WHERE (SELECT case_reserve_is_final FROM final_columns);
