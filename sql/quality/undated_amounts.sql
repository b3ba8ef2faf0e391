SELECT count(*) AS claims, exact_sum(paid) AS paid
FROM kept_claims
WHERE paid <> 0 AND settlement_date IS NULL;
