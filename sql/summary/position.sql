-- The whole book's booked figures. One that some accident period lacks is left out.
WITH whole AS (
    SELECT CASE WHEN count(COLUMNS(*)) = count(*) THEN sum(COLUMNS(*)) END
    FROM (
        SELECT paid, case_reserve, ibnr, reserve FROM ultimates
        WHERE evaluation_date = $day AND model = 'recommended'
    ) AS booked
), named AS (
    FROM whole AS sums(paid, case_reserve, pure_ibnr, reserve) WHERE reserve IS NOT NULL
)
UNPIVOT (
    SELECT
        paid AS "Paid",
        case_reserve AS "Case reserves",
        reserve - case_reserve AS "IBNR: ultimate less incurred",
        pure_ibnr AS "Pure IBNR: on unreported claims",
        reserve AS "Reserve",
        paid + reserve AS "Ultimate",
        (
            SELECT mean FROM net_reserves
            WHERE evaluation_date = $day AND segment = '(all)' AND basis = 'net'
        ) AS "Reserve, net of reinsurance"
    FROM named
) ON COLUMNS(*) INTO NAME "Figure" VALUE "Amount";
