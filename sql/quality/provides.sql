-- The needs of models that the clean tables meet.
WITH earned AS (SELECT premium FROM policy_terms UNION ALL SELECT premium FROM exposure)
SELECT
    EXISTS (FROM payments WHERE paid <> 0) AS payments,
    EXISTS (FROM policy_terms) AS policies,
    EXISTS (FROM earned) AS "exposure or premium",
    EXISTS (FROM earned WHERE premium IS NOT NULL) AS premium;
