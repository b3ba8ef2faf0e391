SELECT * FROM ledger WHERE evaluation_date = $day ORDER BY ALL;
