-- Each side's account of the claims that differ. A claim that the later extract reports only after
-- the cutoff is there too, and counts as none.
CREATE TEMP TABLE own_payments AS
SELECT false AS is_new, hash(claim_id) AS key, * EXCLUDE (claim_id)
FROM earlier.payments WHERE payment_date <= cutoff() AND hash(claim_id) IN (FROM differing)
UNION ALL
SELECT true, hash(claim_id), * EXCLUDE (claim_id) FROM later.payments WHERE hash(claim_id) IN (FROM differing);

CREATE TEMP TABLE unpaired AS
SELECT c.*, coalesce(p.paid, 0) * claims AS paid, coalesce(p.case_reserve, 0) * claims AS case_reserve,
    coalesce(p.print, 0) AS print,
    outstanding(coalesce(p.case_reserve, 0), coalesce(p.recent, 0), is_last_year(report_date)::INTEGER) AS outstanding
FROM (
    SELECT false AS is_new, * EXCLUDE (known_from, known_until), 1 AS claims FROM earlier_claims
    WHERE stood_at_cutoff(known_from, known_until) AND key IN (FROM differing)
    UNION ALL
    SELECT true, * EXCLUDE (known_from, known_until), (known_from <= cutoff())::INTEGER FROM later_claims
    WHERE (known_until IS NULL OR known_until > cutoff()) AND key IN (FROM differing)
    QUALIFY row_number() OVER (PARTITION BY key ORDER BY known_from) = 1
) AS c
LEFT JOIN (
    SELECT is_new, key, exact_sum(paid) AS paid, sum(paid) FILTER (is_last_year(payment_date)) AS recent,
        arg_max(case_reserve, place(payment_date, status, case_reserve)) AS case_reserve,
        sum(payment_print(payment_date, paid, case_reserve))::BIGINT AS print
    FROM own_payments WHERE payment_date <= cutoff() GROUP BY is_new, key
) AS p USING (is_new, key);

CREATE TEMP TABLE pairs AS SELECT u AS old, u AS new FROM unpaired AS u WHERE false;
