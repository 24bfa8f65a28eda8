-- Statements in PostgreSQL's own SQL.

-- name: opening
BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
-- The planner knows nothing of rows in a WITH clause. Where it guesses too few it would join
-- them in quadratic time, and where too many, spend seconds on compiling.
SET LOCAL enable_nestloop = off;
SET LOCAL jit = off;
SET LOCAL standard_conforming_strings = on;
SET LOCAL client_encoding = 'UTF8';
SET LOCAL DateStyle = 'ISO, YMD';

-- name: encoding
SELECT current_setting('server_encoding');

-- name: columns
-- A domain is read as the type under it.
SELECT
    CAST(attname AS TEXT) AS name,
    CASE
        WHEN typtype = 'd' THEN format_type(typbasetype, typtypmod)
        ELSE format_type(atttypid, atttypmod)
    END AS type,
    CASE
        WHEN 'citext' IN (typname, (SELECT typname FROM pg_catalog.pg_type AS base WHERE base.oid = pg_type.typbasetype))
            OR attcollation IN (SELECT oid FROM pg_catalog.pg_collation WHERE NOT collisdeterministic)
            THEN 'caseless'
        ELSE CAST(typcategory AS TEXT)
    END AS category
FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_type ON pg_type.oid = atttypid
WHERE attrelid = to_regclass({{table}}) AND attnum > 0 AND NOT attisdropped
ORDER BY attnum;

-- name: tables
SELECT CAST(CAST(pg_class.oid AS regclass) AS TEXT)
FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace ON pg_namespace.oid = relnamespace
WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND nspname NOT IN ('pg_catalog', 'information_schema')
    AND has_any_column_privilege(pg_class.oid, 'SELECT')
ORDER BY 1;

-- name: hold
SELECT set_config({{setting}}, {{values}}, true) IS NULL;

-- name: held
current_setting({{setting}});

-- name: begin_writing
BEGIN;

-- name: plain_text
SET LOCAL standard_conforming_strings = on;

-- name: commit
COMMIT;

-- name: has_schema
SELECT 1 FROM pg_catalog.pg_namespace WHERE nspname = {{schema}};

-- name: create_schema
CREATE SCHEMA {{schema}};

-- name: contents
SELECT CAST(relname AS TEXT) AS name, obj_description(pg_class.oid, 'pg_class') AS comment
FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace ON pg_namespace.oid = relnamespace
WHERE nspname = {{schema}};

-- name: savepoint
SAVEPOINT attempt;

-- name: undo
ROLLBACK TO SAVEPOINT attempt;

-- name: empty
-- After TRUNCATE, a reader's older snapshot would see no rows.
DELETE FROM {{table}};

-- name: add_column
ALTER TABLE {{table}} ADD COLUMN {{column}} {{type}};

-- name: drop_column
ALTER TABLE {{table}} DROP COLUMN {{column}};

-- name: is_type
SELECT CAST({{one}} AS regtype) = CAST({{other}} AS regtype)
    AND (strpos({{one}}, '(') = 0 OR {{one}} = replace(lower({{other}}), 'decimal', 'numeric'));

-- name: retype
ALTER TABLE {{table}} ALTER COLUMN {{column}} TYPE {{type}} USING NULL;

-- name: drop
DROP TABLE {{table}};

-- name: create
CREATE TABLE {{table}} ({{columns}});

-- name: comment
COMMENT ON {{kind}} {{target}} IS {{comment}};
