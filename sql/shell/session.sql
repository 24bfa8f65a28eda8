-- Setting up the DuckDB shell, and the statements of its Python worker.

-- name: load
LOAD {{path}};

-- name: refuse_unsigned
-- The shell is started with -unsigned for our extension alone.
SET allow_unsigned_extensions = false;

-- name: anchor
-- The extension closes its own connection when DuckDB frees this, at the end of the session.
PREPARE __twoway_anchor AS FROM __twoway_anchor();

-- name: calls
SELECT {{columns}};

-- name: call
CAST(NULL AS {{type}}) AS {{name}};

-- name: reset
-- Gives the statements that clear the worker's session. A worker that is stopped cannot do that.
SELECT concat(
    'RESET search_path;',
    string_agg(format('DROP {} temp.main."{}";', kind, replace(name, '"', '""')), '')
)
FROM (
    SELECT 'VIEW' AS kind, view_name AS name
    FROM duckdb_views()
    WHERE database_name = 'temp' AND NOT internal
    UNION ALL
    SELECT 'TABLE', table_name
    FROM duckdb_tables()
    WHERE database_name = 'temp'
);

-- name: create_input
CREATE TEMPORARY TABLE {{table}} ({{columns}});
