-- Of several terms that cover the accident, the latest counts.
SELECT c.* EXCLUDE (claim), coalesce(cover.policy, -1) AS policy
FROM snapshot_claims AS c
LEFT JOIN (
    SELECT c.claim, max(p.policy) AS policy
    FROM snapshot_claims AS c
    JOIN snapshot_policies AS p
        ON p.policy_id = c.policy_id AND c.accident_date BETWEEN p.start_date AND p.end_date
    GROUP BY c.claim
) AS cover USING (claim)
ORDER BY c.claim;
