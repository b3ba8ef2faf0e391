-- Each row gets what its claim has outstanding at the end of its day. A loss run's rows of one
-- valuation are added up later, so there the first of them takes it all.
SELECT CASE
    WHEN e.is_copy::BOOLEAN OR (e.aside AND e.paid IS NULL AND e.case_reserve IS NULL) THEN NULL
    WHEN e.paid IS NULL AND e.case_reserve IS NULL AND e.status IS NULL THEN NULL
    WHEN getvariable('loss_run')
        AND row_number() OVER (PARTITION BY e.claim_id, e.day ORDER BY e.is_copy, e.report_date, e.place) > 1
        THEN 0 * b.balance
    ELSE b.balance
END AS case_reserve
FROM entries AS e
LEFT JOIN (FROM balances(1, $apart) WHERE form = $form) AS b USING (claim_id, day)
ORDER BY e.place;
