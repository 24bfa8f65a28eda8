"""Table macros in plain SQL, which run in any DuckDB client."""
