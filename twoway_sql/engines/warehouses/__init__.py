"""Records that live in PostgreSQL or Spark: steps on their rows run there, the others in DuckDB."""
