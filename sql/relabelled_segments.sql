-- A loss run may give a segment another name from one valuation on: nine in ten of the claims that
-- had the old name at `since` have the new one at `day`, and none has the old one. Several
-- segments may merge under one name.
WITH named AS MATERIALIZED (
    SELECT claim_id, max(attributes.segment) FILTER (known_from <= $since AND known_until > $since) AS was,
        max(attributes.segment) FILTER (known_from <= $day AND (known_until IS NULL OR known_until > $day)) AS now
    FROM query_table($versions) GROUP BY claim_id
),
flows AS (
    SELECT was, now, count(*) AS claims, sum(count(*)) OVER (PARTITION BY was) AS leaving
    FROM named WHERE was IS NOT NULL AND now IS NOT NULL GROUP BY was, now
)
SELECT was, now FROM flows
WHERE claims >= 0.9 * leaving AND was NOT IN (SELECT now FROM flows)
ORDER BY was;
