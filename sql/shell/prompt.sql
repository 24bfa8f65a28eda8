-- The plain prompt. DuckDB writes each value, so that it reads as in the real shell.

-- name: as_text
CAST(COLUMNS(*) AS VARCHAR);

-- name: as_json
coalesce(CAST(to_json(COLUMNS(*)) AS VARCHAR), 'null');

-- name: settings
-- Otherwise a query could read the prompt's own Python variables as tables.
SET python_enable_replacements = false;
SET enable_progress_bar = false;

-- name: tables
SHOW TABLES;
