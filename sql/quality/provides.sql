-- The needs of models that the clean tables meet.
WITH
    money AS (
        SELECT count(*) FILTER (paid <> 0) > 0 AS paid, count(case_reserve) > 0 AS reserved,
            count(status) > 0 AS stated
        FROM payments
    ),
    claims AS (SELECT count(*) > 0 AS any_claim, count(settlement_date) > 0 AS settled FROM claim_versions),
    terms AS (SELECT count(*) > 0 AS any_term, count(premium) > 0 AS priced FROM policy_terms),
    earned AS (SELECT count(*) > 0 AS any_period, count(premium) > 0 AS earns FROM exposure)
SELECT
    paid AS payments,
    paid OR reserved AS amounts,
    reserved AS incurred,
    reserved AS "case reserves",
    any_claim AS "claim counts",
    settled OR stated AS closures,
    any_term AS policies,
    any_term OR any_period AS "exposure or premium",
    priced OR earns AS premium
FROM money, claims, terms, earned;
