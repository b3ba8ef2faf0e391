SELECT view_name FROM duckdb_views()
WHERE NOT internal AND database_name = current_database() AND NOT starts_with(view_name, '_')
ORDER BY ALL;
