-- How a macro is created, and how each kind of argument becomes SQL text inside its body.

-- name: create
CREATE OR REPLACE {{scope}}MACRO {{macro}}({{parameters}}) AS TABLE
FROM query(format($body$
{{body}}
$body$,
{{arguments}}
));

-- name: comment
COMMENT ON MACRO TABLE {{macro}} IS {{comment}};

-- name: stored
SELECT function_name, comment
FROM duckdb_functions()
WHERE database_name = current_database() AND schema_name = current_schema() AND NOT internal;

-- name: statement
{{statement}};

-- name: quoted
'"' || replace({{argument}}, '"', '""') || '"';

-- name: table
-- A qualified or quoted name stands as it is. Anything else is one name, or a file's path.
CASE
    WHEN regexp_full_match({{argument}}, '("([^"]|"")+"|\w+)(\.("([^"]|"")+"|\w+)){1,2}|"([^"]|"")+"')
        AND NOT regexp_matches({{argument}}, '(?i)\.(parquet|csv|tsv|gz|zst)$')
        THEN {{argument}}
    ELSE {{> macros/script.quoted}}
END;

-- name: optional_column
-- A macro cannot look at the table first, so text with a call, a cast or an operator in it is an
-- expression, and other text is a name. As in akm, the log of zero or less is NULL; the pattern
-- finds a logarithm's one argument, with brackets in it up to three deep.
CASE
    WHEN nullif({{argument}}, '') IS NULL THEN 'NULL'
    WHEN regexp_matches({{argument}}, '(?i)\w\(|^[("]|::|[+*/|]| - |^case\s') THEN '(' || regexp_replace(
        {{argument}},
        '(?i)\b(ln|log|log2|log10)\s*\(((?:[^(),]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))+)\)',
        '\1(nullif(greatest(\2, 0), 0))',
        'g'
    ) || chr(10) || ')'
    ELSE {{> macros/script.quoted}}
END;

-- name: column
CASE
    WHEN nullif({{argument}}, '') IS NULL
        THEN error('twoway_sql: This macro needs ' || {{parameter}} || '. Name its column.')
    ELSE {{> macros/script.optional_column}}
END;

-- name: fraction
CASE
    WHEN coalesce(CAST({{argument}} AS DOUBLE) BETWEEN 0 AND 1, false) THEN {{> macros/script.number}}
    ELSE error('twoway_sql: ' || {{parameter}} || ' is a fraction. Give a number from 0 to 1.')
END;

-- name: name
{{> macros/script.quoted}};

-- name: names
-- The named columns as one struct. It has a further field, because a struct cannot be empty.
'struct_pack(__twoway_none := 0' || coalesce(', "' || replace(
    replace(list_aggregate(CAST({{argument}} AS VARCHAR[]), 'string_agg', chr(31)), '"', '""'),
    chr(31), '", "'
) || '"', '') || ')';

-- name: number
'CAST(''' || CAST({{argument}} AS DOUBLE) || ''' AS DOUBLE)';

-- name: flag
CAST(CAST({{argument}} AS BOOLEAN) AS VARCHAR);

-- name: text
coalesce('''' || replace(CAST({{argument}} AS VARCHAR), '''', '''''') || '''', 'NULL');
