-- Storing and finding fits. Names are always qualified by their database, because a file called
-- twoway.duckdb makes the bare schema name ambiguous.

-- name: session
SELECT database_name, readonly, current_setting('search_path')
FROM duckdb_databases()
WHERE database_name = current_database();

-- name: attach_memory
ATTACH IF NOT EXISTS ':memory:' AS {{database}} (READ_WRITE);

-- name: set_search_path
SET search_path = {{path}};

-- name: contents
SELECT table_name, 'TABLE', comment
FROM duckdb_tables()
WHERE database_name = {{database}} AND lower(schema_name) = 'twoway'
UNION ALL
SELECT view_name, 'VIEW', comment
FROM duckdb_views()
WHERE database_name = {{database}} AND lower(schema_name) = 'twoway';

-- name: version
SELECT max(version) FROM {{format}};

-- name: records
SELECT {{columns}} FROM {{registry}};

-- name: objects
SELECT name, comment FROM {{objects}} WHERE fit = {{fit}} ORDER BY position ASC;

-- name: create_schema
CREATE SCHEMA IF NOT EXISTS {{schema}};

-- name: create
CREATE {{kind}} {{target}} AS {{query}};

-- name: comment
COMMENT ON {{kind}} {{target}} IS {{comment}};

-- name: drop
DROP {{kind}} {{target}};

-- name: append
INSERT INTO {{target}} BY NAME {{query}};

-- name: forget
DELETE FROM {{target}} WHERE fit = {{fit}};

-- name: rows_of
SELECT * FROM {{table}} WHERE fit = {{fit}};

-- name: named
SELECT {{fit}} AS fit, * FROM {{table}};

-- name: values
SELECT {{columns}} FROM (VALUES {{rows}}) WHERE {{any}};

-- name: has_id
SELECT count(*) FROM {{registry}} WHERE id = {{id}};

-- name: create_file
-- DuckDB 2.0's own format does not open in 1.x, on which many BI drivers are built.
ATTACH {{path}} AS created (STORAGE_VERSION 'v1.0.0');

-- name: fingerprint
-- The same for the same rows in any order.
SELECT count(*), CAST(sum(hash(t)) AS VARCHAR) FROM {{table}} AS t;

-- name: checkpoint
SELECT state FROM {{target}} WHERE fit = {{fit}} AND fingerprint = {{fingerprint}};

-- name: count
SELECT count(*) FROM {{target}};

-- name: fields_of
SELECT unnest({{id}}) FROM {{rows}};

-- name: with_columns
SELECT * {{columns}} FROM {{rows}};

-- name: create_empty
CREATE TABLE {{target}} ({{columns}});
