"""DuckDB and Parquet on disk."""
