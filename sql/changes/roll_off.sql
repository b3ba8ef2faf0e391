-- A rolling extract drops its oldest year, or as many years as have passed. Nothing is lost if next
-- to nothing was outstanding on them: 2% of the book's, or 10% of it and 2% of what they had come to.
SET VARIABLE rolled_off = (
    SELECT max(accident_date) < getvariable('rolls_until') AND (
        abs(sum(outstanding)) <= 0.02 * abs(getvariable('book_outstanding'))
        OR abs(sum(outstanding)) <= least(
            0.1 * abs(getvariable('book_outstanding')),
            0.02 * sum(CASE getvariable('outstanding') WHEN 'claims' THEN lost_claims
                WHEN 'incurred' THEN lost_incurred ELSE lost_paid END)
        )
    )
    FROM changed WHERE change IN ('removed', 'vanished') AND accident_date < getvariable('first_accident')
);

UPDATE changed
SET change = if(change = 'removed', 'rolled off', change), lost_claims = 0, lost_paid = 0, lost_incurred = 0
WHERE change IN ('removed', 'vanished') AND accident_date < getvariable('first_accident') AND getvariable('rolled_off');

DELETE FROM gone
WHERE segment IN (SELECT segment FROM changed GROUP BY segment HAVING bool_and(change = 'rolled off'));

INSERT INTO changed BY NAME
SELECT 'renamed' AS change, if(sign < 0, previous_segment, r.segment) AS segment,
    sign * coalesce(claims, 0) AS claims, sign * coalesce(paid, 0) AS paid,
    sign * coalesce(case_reserve, 0) AS case_reserve, sign * coalesce(incurred, 0) AS incurred,
    if(sign < 0, 'to ' || r.segment, 'from ' || previous_segment) AS detail
FROM renames AS r JOIN totals AS t ON t.side = 'previous' AND t.segment = previous_segment,
    (VALUES (-1), (1)) AS signs(sign);
