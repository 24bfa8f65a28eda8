-- A result table on its way to a file.

-- name: comments
SELECT database_name, table_name, column_name, comment
FROM duckdb_columns()
WHERE lower(schema_name) = 'twoway';

-- name: views
SELECT view_name, sql FROM duckdb_views() WHERE NOT internal;

-- name: rows
SELECT {{columns}} FROM {{relation}} AS stored {{order}};

-- name: order
ORDER BY {{columns}};

-- name: parquet
COPY ({{query}}) TO {{path}} (FORMAT parquet, KV_METADATA {comments: {{comments}} });

-- name: extent
SELECT coalesce(min({{value}}), 0), coalesce(max({{value}}), 0) FROM {{relation}} AS stored;

-- name: width
SELECT greatest(max(strlen({{value}})), 1) FROM {{relation}} AS stored;

-- name: count
SELECT count(*) FROM {{relation}} AS stored WHERE {{condition}};

-- name: always
true;

-- name: is_rounded
TRY_CAST(CAST(CAST({{value}} AS DOUBLE) AS VARCHAR) AS {{type}}) <> {{value}};

-- name: has_many_digits
CAST(printf('%.15g', CAST({{value}} AS DOUBLE)) AS DOUBLE) <> CAST({{value}} AS DOUBLE);

-- name: is_finer
epoch_us({{value}}) % {{tick}} <> 0;

-- name: is_before
{{value}} < CAST({{day}} AS DATE);

-- name: has_zero_byte
contains({{value}}, chr(0));

-- name: ends_in_space
ends_with({{value}}, ' ');

-- name: is_no_period
NOT regexp_full_match({{value}}, '\d{4}(Q[1-4]|-\d\d)');

-- name: starts_formula
regexp_matches({{value}}, {{formula_start}}) AND NOT regexp_full_match({{value}}, {{plain_number}});

-- name: as_text
CAST({{value}} AS VARCHAR);

-- name: as_json
CAST(to_json({{value}}) AS VARCHAR);

-- name: as_number
CAST({{value}} AS INTEGER);

-- name: as_decimal
CAST({{value}} AS DECIMAL(38, 0));

-- name: as_timestamp
CAST({{value}} AS TIMESTAMP);

-- name: as_double
CASE WHEN isfinite(CAST({{value}} AS DOUBLE)) THEN CAST({{value}} AS DOUBLE) ELSE {{missing}} END;

-- name: stata_period
((CAST({{value}}[1:4] AS BIGINT) - 1960) * {{per_year}} + CAST({{value}}[6:] AS BIGINT) - 1);

-- name: days_since
({{value}} - CAST({{day}} AS DATE));

-- name: ticks_since
-- By way of milliseconds, whose count a double holds exactly.
((epoch_ms(CAST({{value}} AS TIMESTAMP)) - epoch_ms(CAST({{day}} AS TIMESTAMP))) / ({{tick}} / 1e3));

-- name: may_write
SELECT current_setting('enable_external_access');
