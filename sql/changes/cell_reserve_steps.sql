-- How the case reserves moved on each side, in the accident periods that both have. Where one side
-- lacks a cell, its step counts at the next that both have.
CREATE TEMP VIEW reserve_steps AS
WITH own AS (
    SELECT side, segment, hash(segment, accident_date) AS item, day, step FROM cells WHERE measure = 'case_reserve'
),
common AS (SELECT item, day FROM own GROUP BY item, day HAVING count(DISTINCT side) = 2)
SELECT segment, own.item, common.day, side = 'later' AS is_new, step
FROM own ASOF JOIN common ON own.item = common.item AND own.day <= common.day;
