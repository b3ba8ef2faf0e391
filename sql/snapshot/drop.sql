DROP TABLE snapshot_claims;
DROP TABLE snapshot_policies;
