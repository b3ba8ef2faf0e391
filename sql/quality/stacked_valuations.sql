-- Whether rows that have both a payment date and a valuation date repeat claims at each valuation.
WITH claims AS (
    SELECT count(*) AS "rows", count(DISTINCT valuation_date) AS valuations, max(valuation_date) AS last,
        count(DISTINCT (payment_date, paid, valuation_date)) - count(DISTINCT (payment_date, paid)) AS repeated
    FROM stacked
    GROUP BY claim_id
)
SELECT
    max(valuations) > 1 AND avg((last = (SELECT max(last) FROM claims))::INTEGER) > 0.8 AS persists,
    sum("rows") < 1.2 * sum(valuations) AS one_row_each,
    sum(repeated) > 0.2 * sum("rows") AS repeats
FROM claims;
