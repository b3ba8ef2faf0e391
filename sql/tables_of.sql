-- The tables and views of an attached database.
SELECT table_name FROM information_schema.tables WHERE table_catalog = ?;
