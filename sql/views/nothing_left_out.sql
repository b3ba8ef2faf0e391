-- The clean tables of formats 1 and 2 only count the rows that were left out.
CREATE VIEW left_out AS
SELECT NULL::VARCHAR AS input, NULL::VARCHAR AS file, NULL::BIGINT AS "row", NULL::VARCHAR AS reason LIMIT 0;
