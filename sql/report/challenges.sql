-- On the whole book, the variants against their models first.
SELECT
    model AS "Model", against AS "Against", dates AS "Dates", difference AS "Error difference",
    low AS "Error difference, 5%", high AS "Error difference, 95%", verdict AS "Verdict"
FROM challenges
WHERE measure = $measure AND segment = '(all)' AND model <> 'recommended_before_selections'
ORDER BY model = 'recommended', against = 'chain_ladder', model, against;
