-- The table's name is filled in, and an order may be added.
SELECT * EXCLUDE (evaluation_date) FROM result_table WHERE evaluation_date = $day
