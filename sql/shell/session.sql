-- Setting up the DuckDB shell, and the statements of its Python worker.

-- name: load
LOAD {{path}};

-- name: offer_settings
-- The extension reads these on a connection of its own, which sees nothing temporary.
ATTACH ':memory:' AS __twoway_shell (READ_WRITE);
CREATE VIEW __twoway_shell.main.settings AS SELECT {{settings}};

-- name: withdraw_settings
DETACH __twoway_shell;

-- name: refuse_unsigned
-- The shell is started with -unsigned for our extension alone.
SET allow_unsigned_extensions = false;

-- name: anchor
-- The extension closes its own connection when DuckDB frees this, at the end of the session.
PREPARE __twoway_anchor AS SELECT __twoway_anchor();

-- name: calls
SELECT {{columns}};

-- name: call
CAST(NULL AS {{type}}) AS {{name}};

-- name: reset
-- Gives the statements that clear the worker's session. A worker that is stopped cannot do that.
SELECT 'RESET search_path'
UNION ALL
SELECT format('DROP VIEW temp.main."{}"', replace(view_name, '"', '""'))
FROM duckdb_views()
WHERE database_name = 'temp' AND NOT internal
UNION ALL
SELECT format('DROP TABLE temp.main."{}"', replace(table_name, '"', '""'))
FROM duckdb_tables()
WHERE database_name = 'temp';

-- name: checkpoint
-- Gives the statements that empty the write-ahead logs.
SELECT format('CHECKPOINT "{}"', replace(database_name, '"', '""'))
FROM duckdb_databases()
WHERE type = 'duckdb' AND path IS NOT NULL AND NOT readonly;

-- name: create_input
CREATE TEMPORARY TABLE {{table}} ({{columns}});
