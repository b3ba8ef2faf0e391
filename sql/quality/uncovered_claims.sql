SELECT count(*) AS claims, min(c.claim_id || ' (policy ' || coalesce(c.policy_id, 'blank') || ')', 3) AS examples
FROM claim_versions AS c
ANTI JOIN policy_terms AS p
    ON p.policy_id = c.policy_id
    AND NOT surely_before(c.accident_date, p.start_date, getvariable('accident_resolution'))
    AND NOT surely_before(p.end_date, c.accident_date, getvariable('accident_resolution'))
WHERE c.known_until IS NULL;
