SELECT * FROM exposure WHERE end_date <= $day ORDER BY ALL;
