SELECT
    coalesce(sum(copies - 1), 0)::BIGINT AS repeated,
    exact_sum((copies - 1) * paid) AS repeated_paid,
    (SELECT bool_or(status_is_final) FROM final_columns) AS status_is_final,
    (SELECT bool_or(case_reserve_is_final) FROM final_columns) AS case_reserve_is_final
FROM (
    SELECT any_value(paid) AS paid, count(*) AS copies
    FROM payments
    WHERE paid <> 0
    GROUP BY hash(claim_id, payment_date, paid)
    HAVING count(*) > 1
);
