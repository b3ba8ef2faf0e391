-- The recommended reserve beside plain yardsticks, for the whole book.
UNPIVOT (
    SELECT
        sum(reserve) AS "Recommended reserve",
        (SELECT sum(after - before) FROM selections WHERE evaluation_date = $day) AS "of which selected",
        round(sum(tail), 6) AS "of which tail, past the triangle's edge",
        sum(case_reserve) AS "Case reserves",
        sum(paid_chain_ladder) AS "Paid chain ladder, no tail",
        sum(incurred_chain_ladder) AS "Incurred chain ladder, no tail",
        (
            SELECT mean FROM net_reserves
            WHERE evaluation_date = $day AND segment = '(all)' AND basis = 'net'
        ) AS "Net of reinsurance"
    FROM comparison
    WHERE evaluation_date = $day
) ON COLUMNS(*) INTO NAME "Beside" VALUE "Amount";
