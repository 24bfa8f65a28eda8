"""`twoway-sql shell`: the DuckDB shell, with a bridge from its SQL to the Python functions."""
