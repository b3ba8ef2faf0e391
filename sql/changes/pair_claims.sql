-- Pairs the claims that agree on the columns that are filled in for `likeness`, in the order of
-- their numbers. A number that intake made up says nothing.
CREATE OR REPLACE TEMP TABLE found AS
WITH numbered AS MATERIALIZED (
    SELECT u AS claim, is_new, hash(likeness) AS alike,
        row_number() OVER (PARTITION BY is_new, hash(likeness) ORDER BY claim_id) AS nth
    FROM (SELECT u, u.*, if(claim_id LIKE '(no id)%', hash(is_new, key), key) AS number FROM unpaired AS u)
)
SELECT o.claim AS old, n.claim AS new
FROM numbered AS o JOIN numbered AS n USING (alike, nth)
WHERE NOT o.is_new AND n.is_new;

INSERT INTO pairs FROM found;
DELETE FROM unpaired WHERE NOT is_new AND key IN (SELECT old.key FROM found);
DELETE FROM unpaired WHERE is_new AND key IN (SELECT new.key FROM found);
