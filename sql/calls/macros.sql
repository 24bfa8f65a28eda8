-- The table macros that call Python functions. twoway_sql/calls.py explains the fingerprint.

-- name: create
CREATE OR REPLACE TEMPORARY MACRO {{macro}}({{parameters}}) AS TABLE
WITH __twoway_reply AS MATERIALIZED (
    SELECT {{udf}}(CAST(to_json({
        'function': {{function}},
        'data': {{data}},
        'options': struct_pack({{options}}),
        'database': current_database(),
        'schema': current_schema(),
        'search_path': current_setting('search_path'),
        'settings': ({{> calls/macros.settings}}),
        'fingerprint': ({{> calls/macros.fingerprint}})
    }) AS VARCHAR)) AS __twoway_result
)
SELECT COLUMNS(lambda __twoway_column: {{is_returned}})
FROM (
    SELECT unnest(
        CASE
            WHEN __twoway_result.error IS NULL THEN __twoway_result.rows
            ELSE error(__twoway_result.error)
        END,
        max_depth := 2
    )
    FROM __twoway_reply
);

-- name: needs
(__twoway_column <> {{column}} OR {{given}});

-- name: equals
{{option}} = {{value}};

-- name: given
coalesce(CAST({{option}} AS VARCHAR), '[]') <> '[]';

-- name: fingerprint
-- Of the rows and the column names. A sum, because equal rows would cancel in an XOR.
SELECT concat(count(*), ':', sum(hash(__twoway_row)), ':', min(typeof(__twoway_row)))
FROM query({{> calls/macros.source_query}}) AS __twoway_row;

-- name: source_query
-- Every session sees the same files, so those need no fingerprint.
CASE
    WHEN {{data}} IS NULL OR regexp_matches({{data}}, {{file_pattern}}) THEN 'SELECT 1'
    WHEN regexp_matches({{data}}, '^("([^"]|"")+"|\w+)(\.("([^"]|"")+"|\w+)){1,2}$|^"([^"]|"")+"$')
        THEN 'FROM ' || {{data}}
    ELSE 'FROM "' || replace({{data}}, '"', '""') || '"'
END;

-- name: settings
-- Those of a session that change what an expression or a path means.
SELECT to_json(map(list(__twoway_setting), list(__twoway_value)))
FROM duckdb_settings() AS __twoway_settings(__twoway_setting, __twoway_value)
WHERE __twoway_setting IN (
    'Calendar', 'TimeZone', 'default_collation', 'file_search_path', 'home_directory',
    'ieee_floating_point_ops', 'integer_division'
);

-- name: set
SET SESSION {{setting}} = {{value}};

-- name: use
USE {{schema}};

-- name: success
SELECT {'error': CAST(NULL AS VARCHAR), 'rows': list(CAST(result AS {{type}}) ORDER BY position ASC)}
FROM (SELECT main AS result, main.rowid AS position FROM {{table}} AS main);

-- name: success_of_query
SELECT {'error': CAST(NULL AS VARCHAR), 'rows': list(CAST(result AS {{type}}) ORDER BY position ASC)}
FROM (SELECT main AS result, row_number() OVER () AS position FROM {{table}} AS main);

-- name: failure
SELECT {'error': {{message}}, 'rows': CAST(NULL AS {{type}}[])};
