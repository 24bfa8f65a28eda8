"""Where statements run: the gateway, and one interface over DuckDB, PostgreSQL and Spark."""
