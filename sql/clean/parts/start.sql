CREATE TABLE payment_parts (
    claim_id VARCHAR, payment_date DATE, part VARCHAR, paid DOUBLE, case_reserve_change DOUBLE
);
