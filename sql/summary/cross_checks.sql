-- Plain figures to set the whole book's reserve against.
UNPIVOT (
    SELECT
        sum(paid_chain_ladder) AS "Paid chain ladder, no tail",
        round(sum(reserve - tail), 6) AS "The reserve without its tail",
        sum(incurred_chain_ladder) AS "Incurred chain ladder, with all case reserves",
        round(sum(reserve), 6) AS "The reserve"
    FROM comparison
    WHERE evaluation_date = $day
) ON COLUMNS(*) INTO NAME "Cross-check" VALUE "Amount";
