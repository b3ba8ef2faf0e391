-- Whether most of the claims that a valuation lost have a match, by accident date, among those that
-- it is the first to hold. If so, how many, and the likeliest pair.
WITH paid AS (SELECT key, paid FROM later_totals),
lost AS (
    SELECT day, accident_date, count(*) AS claims, max(lost_paid) AS paid, arg_max(claim_id, (lost_paid, claim_id)) AS was
    FROM changed WHERE change = 'vanished' AND lost_claims > 0 GROUP BY ALL
),
come AS (
    SELECT day, accident_date, count(*) AS claims, arg_max(claim_id, (paid, claim_id)) AS now
    FROM (
        SELECT key, claim_id, min(known_from) AS day, arg_min(accident_date, known_from) AS accident_date
        FROM later_claims GROUP BY key, claim_id
    ) JOIN paid USING (key)
    GROUP BY day, accident_date
)
SELECT sum(least(l.claims, coalesce(c.claims, 0)))::BIGINT AS claims,
    arg_max(was, (l.paid, was)) FILTER (now IS NOT NULL) AS was, arg_max(now, (l.paid, was)) AS now
FROM lost AS l LEFT JOIN come AS c USING (day, accident_date)
HAVING sum(least(l.claims, coalesce(c.claims, 0))) > sum(l.claims) / 2;
