-- The needs of models that the clean tables meet.
WITH earned AS (SELECT premium FROM policy_terms UNION ALL SELECT premium FROM exposure)
SELECT
    EXISTS (FROM payments WHERE paid <> 0) AS payments,
    EXISTS (FROM payments WHERE paid <> 0 OR case_reserve IS NOT NULL) AS amounts,
    EXISTS (FROM payments WHERE case_reserve IS NOT NULL) AS incurred,
    EXISTS (FROM payments WHERE case_reserve IS NOT NULL) AS "case reserves",
    EXISTS (FROM claim_versions) AS "claim counts",
    EXISTS (FROM claim_versions WHERE settlement_date IS NOT NULL)
        OR EXISTS (FROM payments WHERE status IS NOT NULL) AS closures,
    EXISTS (FROM policy_terms) AS policies,
    EXISTS (FROM earned) AS "exposure or premium",
    EXISTS (FROM earned WHERE premium IS NOT NULL) AS premium;
