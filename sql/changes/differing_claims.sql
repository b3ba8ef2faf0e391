-- Each side's account of the claims that differ.
CREATE TEMP TABLE own_payments AS
SELECT false AS is_new, hash(claim_id) AS key, * EXCLUDE (claim_id)
FROM earlier.payments WHERE payment_date <= cutoff() AND hash(claim_id) IN (FROM differing)
UNION ALL
SELECT true, hash(claim_id), * EXCLUDE (claim_id) FROM later.payments WHERE hash(claim_id) IN (FROM differing);

CREATE TEMP TABLE unpaired AS
SELECT c.*, coalesce(p.paid, 0) AS paid, coalesce(p.case_reserve, 0) AS case_reserve,
    coalesce(p.print, 0) AS print,
    outstanding(coalesce(p.case_reserve, 0), coalesce(p.recent, 0), is_last_year(report_date)::INTEGER) AS outstanding
FROM (
    SELECT false AS is_new, * EXCLUDE (known_from, known_until) FROM earlier_claims
    WHERE stood_at_cutoff(known_from, known_until) AND key IN (FROM differing)
    UNION ALL
    SELECT true, * EXCLUDE (known_from, known_until) FROM later_claims
    WHERE stood_at_cutoff(known_from, known_until) AND key IN (FROM differing)
) AS c
LEFT JOIN (
    SELECT is_new, key, exact_sum(paid) AS paid, sum(paid) FILTER (is_last_year(payment_date)) AS recent,
        arg_max(case_reserve, place(payment_date, status, case_reserve)) AS case_reserve,
        sum(payment_print(payment_date, paid, case_reserve, status))::BIGINT AS print
    FROM own_payments WHERE payment_date <= cutoff() GROUP BY is_new, key
) AS p USING (is_new, key);

CREATE TEMP TABLE pairs AS SELECT u AS old, u AS new FROM unpaired AS u WHERE false;
