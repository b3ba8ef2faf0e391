-- The recommended reserve beside plain yardsticks, for the whole book.
UNPIVOT (
    SELECT
        sum(reserve) AS "Recommended reserve",
        sum(tail) AS "of which tail, past the triangle's edge",
        sum(case_reserve) AS "Case reserves",
        sum(paid_chain_ladder) AS "Paid chain ladder, no tail",
        sum(incurred_chain_ladder) AS "Incurred chain ladder, no tail"
    FROM comparison
    WHERE evaluation_date = $day
) ON COLUMNS(*) INTO NAME "Beside" VALUE "Amount";
