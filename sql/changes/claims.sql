-- Claims against claims. This finds the totals and the claims that differ; only those are then
-- paired and looked into. `earlier_totals` are at the cutoff, and `later_totals` at their own end.
CREATE TEMP MACRO stood_at_cutoff(known_from, known_until) AS
    known_from <= cutoff() AND (known_until IS NULL OR known_until > cutoff());

CREATE TEMP VIEW earlier_claims AS
SELECT hash(claim_id) AS key, claim_id, accident_date, report_date, known_from, known_until,
    settled_by(cutoff(), settlement_date, report_date, known_from) AS settled,
    coalesce(attributes.segment, getvariable('earlier_blank')) AS segment
FROM earlier.claim_versions;

CREATE TEMP VIEW later_claims AS
SELECT hash(claim_id) AS key, claim_id, accident_date, report_date, known_from, known_until,
    settled_by(cutoff(), settlement_date, report_date, known_from) AS settled,
    coalesce(attributes.segment, getvariable('later_blank')) AS segment
FROM later.claim_versions;

INSERT INTO totals BY NAME
SELECT 'previous' AS side, coalesce(segment, getvariable('earlier_blank')) AS segment, count(*) AS claims,
    fsum(paid) AS paid, fsum(case_reserve) AS case_reserve, fsum(abs(case_reserve)) AS outstanding
FROM earlier_totals AS t GROUP BY t.segment
UNION ALL
SELECT 'current', coalesce(segment, getvariable('later_blank')), count(*), fsum(paid), fsum(case_reserve), NULL
FROM later_totals AS t GROUP BY t.segment;

-- The later prints, less what came after the cutoff, against the earlier ones.
CREATE TEMP TABLE differing AS
SELECT key
FROM (
    SELECT key, coalesce(l.print, 0) - coalesce(e.print, 0) AS print
    FROM earlier_totals AS e FULL JOIN later_totals AS l USING (key)
    WHERE e.print IS DISTINCT FROM l.print
    UNION ALL
    SELECT hash(claim_id), -payment_print(payment_date, paid, case_reserve, status)
    FROM later.payments WHERE payment_date > cutoff()
    UNION ALL
    SELECT hash(claim_id), sign * claim_print(
        accident_date, report_date, attributes.segment, settled_by(day, settlement_date, report_date, known_from)
    )
    FROM later.claim_versions, (VALUES (1, cutoff()), (-1, getvariable('later_end'))) AS days(sign, day)
    WHERE greatest(known_from, known_until, settlement_date) > cutoff()
        AND known_from <= day AND (known_until IS NULL OR known_until > day)
)
GROUP BY key
HAVING sum(print) <> 0;
