SELECT * EXCLUDE (policy) FROM snapshot_policies ORDER BY policy;
