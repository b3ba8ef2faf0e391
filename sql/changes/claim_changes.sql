-- A segment is renamed if none of its claims is as it was, and nine in ten of them have one other
-- name. Where that name has claims of its own, or takes in several segments, they are merged.
INSERT INTO renames
WITH flows AS (
    SELECT old.segment AS previous_segment, new.segment AS segment, count(*) AS claims,
        sum(count(*)) OVER (PARTITION BY old.segment) AS leaving
    FROM pairs GROUP BY old.segment, new.segment
),
differing AS (
    SELECT segment, count(*) AS claims
    FROM (SELECT old.segment FROM pairs UNION ALL SELECT segment FROM unpaired WHERE NOT is_new)
    GROUP BY segment
),
staying AS (
    SELECT segment FROM totals AS t LEFT JOIN differing AS d USING (segment)
    WHERE side = 'previous' AND t.claims > coalesce(d.claims, 0)
)
SELECT f.previous_segment, f.segment
FROM flows AS f JOIN differing AS d ON d.segment = f.previous_segment
WHERE f.previous_segment <> f.segment AND f.segment <> '(missing)'
    AND f.claims >= 0.9 * leaving AND f.claims > 0.5 * d.claims
    AND f.previous_segment NOT IN (FROM staying);

CREATE TEMP MACRO named_now(name) AS
    coalesce((SELECT r.segment FROM renames AS r WHERE r.previous_segment = name), name);

INSERT INTO changed BY NAME
SELECT 'removed' AS change, named_now(u.segment) AS segment, hash(is_new, key) AS item, claim_id, accident_date,
    report_date AS day, -1 AS claims, -paid AS paid, -case_reserve AS case_reserve,
    if(key IN (SELECT key FROM later_claims WHERE known_from > cutoff() AND key IN (FROM differing)),
        'the claim, now known only later', 'the claim') AS detail,
    1 AS lost_claims, abs(paid) AS lost_paid, outstanding
FROM unpaired AS u WHERE NOT is_new;

INSERT INTO changed BY NAME
SELECT 'added' AS change, segment, key AS item, claim_id, accident_date, report_date AS day, 1 AS claims, paid,
    case_reserve, 'the claim' AS detail
FROM unpaired WHERE is_new;

CREATE TEMP TABLE paired AS
SELECT old, new, named_now(old.segment) AS was_in,
    new.segment AS segment, new.key AS item, new.claim_id AS claim_id, new.accident_date AS accident_date
FROM pairs;

INSERT INTO changed BY NAME
SELECT 'moved' AS change, if(sign < 0, was_in, segment) AS segment, item, claim_id, accident_date,
    sign AS claims, sign * old.paid AS paid, sign * old.case_reserve AS case_reserve,
    if(sign < 0, 'to ' || paired.segment, 'from ' || was_in) AS detail
FROM paired, (VALUES (-1), (1)) AS signs(sign)
WHERE was_in <> paired.segment;

INSERT INTO changed BY NAME
SELECT 'moved' AS change, segment, item, claim_id, accident_date, new.report_date AS day,
    format('was an accident of {}, reported on {}', old.accident_date, old.report_date) AS detail
FROM paired
WHERE (old.accident_date, old.report_date) <> (new.accident_date, new.report_date);

INSERT INTO changed BY NAME
SELECT 'renumbered' AS change, segment, item, claim_id, accident_date, 'was ' || old.claim_id AS detail
FROM paired
WHERE old.key <> new.key AND NOT (old.claim_id LIKE '(no id)%' AND claim_id LIKE '(no id)%');

CREATE TEMP TABLE restated AS FROM paired
WHERE (old.print, old.settled) IS DISTINCT FROM (new.print, new.settled);

-- Day by day. An amount that left one day and came on another, even past the cutoff, has moved.
-- Only dated payments can be absent: running totals and totals at settlement are revised.
INSERT INTO changed BY NAME
WITH days AS (
    SELECT item, payment_date AS day, exact_sum(if(is_new, paid, 0)) AS now, exact_sum(if(is_new, 0, paid)) AS was,
        sum(if(is_new, 1, -1)) AS more_rows
    FROM (
        SELECT item, payment_date, paid, is_new FROM restated JOIN own_payments ON NOT is_new AND key = old.key
        UNION ALL
        SELECT item, payment_date, paid, is_new FROM restated JOIN own_payments ON is_new AND key = new.key
    )
    WHERE paid <> 0
    GROUP BY item, day
    HAVING differs(now, was)
),
turns AS (
    SELECT *, row_number() OVER (PARTITION BY item, round(now - was, 4), sign(more_rows) ORDER BY day) AS nth
    FROM days
),
judged AS (
    SELECT t.*, CASE
        WHEN other.day IS NOT NULL THEN 'moved'
        WHEN t.more_rows = 0 OR NOT getvariable('dated_payments') THEN 'revised'
        WHEN t.more_rows < 0 THEN 'removed' ELSE 'added' END AS change, other.day AS other_day
    FROM turns AS t LEFT JOIN turns AS other
        ON (other.item, other.nth, round(other.was - other.now, 4), -sign(other.more_rows))
            = (t.item, t.nth, round(t.now - t.was, 4), sign(t.more_rows)) AND t.more_rows <> 0
    WHERE t.day <= cutoff()
)
SELECT change, segment, item, claim_id, accident_date, day, now - was AS paid,
    CASE change
        WHEN 'moved' THEN if(more_rows < 0, 'a payment, to ', 'a payment, from ') || other_day
        WHEN 'revised' THEN 'paid was ' || money(was) ELSE 'a payment' END AS detail,
    CASE change WHEN 'removed' THEN 1 WHEN 'added' THEN -1 ELSE 0 END * abs(now - was) AS lost_paid
FROM judged JOIN restated USING (item);

INSERT INTO changed BY NAME
SELECT 'revised' AS change, segment, item, claim_id, accident_date, cutoff() AS day,
    new.case_reserve - old.case_reserve AS case_reserve,
    if(differs(old.case_reserve, new.case_reserve), 'the case reserve was ' || money(old.case_reserve),
        'its status, settlement or earlier case reserves') AS detail
FROM restated
WHERE differs(old.case_reserve, new.case_reserve) OR item NOT IN (SELECT item FROM changed WHERE paid <> 0 AND day IS NOT NULL);

-- Claims that lose their segment's name are as lost to it as those that are removed.
INSERT INTO gone
SELECT segment
FROM (SELECT named_now(t.segment) AS segment, claims AS had FROM totals AS t WHERE side = 'previous')
JOIN changed USING (segment)
GROUP BY segment, had
HAVING had + sum(claims) = 0 AND segment <> '(all)'
    AND -sum(claims) FILTER (change = 'removed' OR detail = 'to (missing)') > 0.5 * had;
