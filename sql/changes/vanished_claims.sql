-- Claims that the later extract lacks at its newest valuation, or at that of the last extract, though
-- an earlier valuation has them. They keep their history. A loss run that has always dropped its
-- closed claims may go on.
CREATE TEMP MACRO still_absent(vanished, versions) AS TABLE
SELECT v.claim_id, min(valuation) AS valuation, arg_min(was_closed, valuation) AS was_closed
FROM query_table(vanished) AS v JOIN query_table(versions) AS c ON c.claim_id = v.claim_id AND c.known_from = v.valuation
WHERE known_until IS NULL OR stood_at_cutoff(known_from, known_until)
GROUP BY v.claim_id;

INSERT INTO changed BY NAME
WITH absent AS (
    FROM still_absent('later.vanished', 'later_claims')
    WHERE claim_id NOT IN (
        SELECT coalesce(new.claim_id, v.claim_id)
        FROM still_absent('earlier_vanished', 'earlier_claims') AS v LEFT JOIN pairs ON old.claim_id = v.claim_id
    )
),
habit AS (
    SELECT count(DISTINCT valuation) >= greatest(getvariable('valuations') / 2, 2) AS drops_closed
    FROM earlier_vanished WHERE was_closed
),
amounts AS (
    SELECT claim_id, exact_sum(paid) AS paid, exact_sum(if(payment_date <= cutoff(), paid, 0)) AS paid_then,
        sum(paid) FILTER (is_last_year(payment_date)) AS recent,
        arg_max(case_reserve, payment_date) FILTER (payment_date < valuation) AS case_reserve
    FROM later.payments JOIN absent USING (claim_id) GROUP BY claim_id
)
SELECT 'vanished' AS change, segment, key AS item, claim_id, accident_date, valuation AS day,
    format('absent from this valuation, with {} paid', money(coalesce(paid, 0))) AS detail,
    (NOT (was_closed AND drops_closed))::INTEGER AS lost_claims, lost_claims * abs(coalesce(paid, 0)) AS lost_paid,
    lost_claims * (known_from > cutoff())::INTEGER AS since_claims,
    lost_paid - lost_claims * abs(coalesce(paid_then, 0)) AS since_paid,
    outstanding(coalesce(case_reserve, 0), coalesce(recent, 0), is_last_year(report_date)::INTEGER) AS outstanding
FROM absent JOIN later_claims USING (claim_id) LEFT JOIN amounts USING (claim_id), habit
QUALIFY row_number() OVER (PARTITION BY claim_id ORDER BY stood_at_cutoff(known_from, known_until) DESC, known_from) = 1;
