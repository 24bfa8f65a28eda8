-- name: tables
SELECT table_name FROM duckdb_tables() WHERE NOT internal
UNION
SELECT view_name FROM duckdb_views() WHERE NOT internal
ORDER BY 1;

-- name: select
SELECT {{columns}} FROM {{relation}};

-- name: replaced
(SELECT * REPLACE ({{columns}}) FROM {{relation}});

-- name: unless
CASE WHEN NOT ({{test}}) THEN {{value}} END;

-- name: plain_text
trim(decode(encode(CAST({{value}} AS VARCHAR))));

-- name: among
{{value}} IN ({{codes}});

-- name: text_as_number
-- Blank text is missing. Other text that is not a number stops the job.
CASE
    WHEN trim(CAST({{value}} AS VARCHAR)) <> '' THEN coalesce(
        TRY_CAST(CAST({{value}} AS VARCHAR) AS DOUBLE),
        error(concat('twoway_sql: ', {{label}}, ' holds the text ''', {{value}},
                     ''', which is not a number. Correct it, or make it NULL with nullif.', {{advice}}))
    )
END;

-- name: own_tables
SELECT table_name
FROM information_schema.tables
WHERE table_catalog = 'temp' OR (table_catalog = current_database() AND table_schema = current_schema());

-- name: keep
CREATE TABLE {{table}} AS {{> inputs/sources.select}};
