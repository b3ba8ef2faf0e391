"""Files as people save them -> clean tables and rejects."""
