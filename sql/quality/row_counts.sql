-- The rejected and the left-out rows of one kind of input.
SELECT
    count(*) FILTER (verdict.reason <> 'left out') + (SELECT count(*) FROM unreadable WHERE kind = $1),
    count(*) FILTER (verdict.reason = 'left out')
FROM verdicts
WHERE kind = $1;
