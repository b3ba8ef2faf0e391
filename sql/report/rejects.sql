SELECT reason AS "Reason for rejection", count(*) AS "Rows", min(file || ', row ' || "row") AS "Example"
FROM rejects
GROUP BY reason
ORDER BY count(*) DESC, reason;
