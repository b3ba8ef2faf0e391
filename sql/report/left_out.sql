SELECT input AS "Input", reason AS "Reason for leaving out", count(*) AS "Rows",
    arg_min(file || ', row ' || "row", (file, "row")) AS "Example"
FROM left_out
GROUP BY input, reason
ORDER BY input, count(*) DESC, reason;
