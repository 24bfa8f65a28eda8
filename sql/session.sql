-- The state of a user's session. A macro may have the name of any function, so these are qualified.

-- name: settings
SELECT name, value, scope FROM system.main.duckdb_settings() WHERE name IN ({{names}});

-- name: replaced_functions
SELECT system.main.lower(function_name)
FROM system.main.duckdb_functions()
GROUP BY 1
HAVING system.main.bool_or(internal) AND NOT system.main.bool_and(internal);

-- name: set
SET SESSION {{setting}} = {{value}};

-- name: reset
RESET SESSION {{setting}};

-- name: limits
SELECT
    system.main.current_setting('memory_limit'), system.main.current_setting('threads'),
    system.main.current_setting('temp_directory'), system.main.current_setting('username');

-- name: set_limit
SET GLOBAL {{setting}} = {{value}};

-- name: reset_limit
RESET GLOBAL {{setting}};
