-- name: parquet
-- Left to itself, DuckDB would let a folder named year=2019 replace a stored column.
read_parquet({{paths}}, hive_partitioning = false);

-- name: partitions
read_parquet({{paths}}, hive_partitioning = true, hive_types = {{types}});

-- name: cast
CAST({{value}} AS {{type}});

-- name: try_cast
TRY_CAST({{value}} AS {{type}});

-- name: stored_names
SELECT name FROM parquet_schema({{path}}) WHERE coalesce(num_children, 0) = 0;

-- name: by_digits
CAST(CAST({{value}} AS VARCHAR) AS DOUBLE);

-- name: decimals_match
-- Whether the floats meet more of the doubles by their decimal digits than by their bits.
WITH __twoway_doubles AS (SELECT DISTINCT CAST({{value}} AS DOUBLE) FROM ({{doubles}}))
SELECT count(*) FILTER ({{> inputs/files.by_digits}} IN (FROM __twoway_doubles))
    > count(*) FILTER (CAST({{value}} AS DOUBLE) IN (FROM __twoway_doubles))
FROM (SELECT DISTINCT {{value}} FROM ({{floats}}));

-- name: count_of
SELECT count(*) FROM {{relation}} WHERE {{test}};

-- name: extent
SELECT count({{value}}), max(abs(TRY_CAST({{value}} AS DOUBLE))) FROM {{relation}};

-- name: all_whole
SELECT bool_and({{value}} = floor({{value}}) AND abs({{value}}) <= 9007199254740992)
FROM {{relation}};

-- name: text
-- Nothing is left for DuckDB to guess from a sample.
read_csv(
    {{path}}, auto_detect = false, header = false, skip = {{skip}}, columns = {{columns}},
    delim = {{separator}}, quote = '"', escape = '"', strict_mode = true, compression = 'none',
    hive_partitioning = false
);

-- name: census
SELECT count(*), count(*) FILTER ({{empty}}), coalesce(sum({{inside}}), 0) FROM {{relation}};

-- name: is_null
{{value}} IS NULL;

-- name: occurrences
CASE
    WHEN contains(concat({{cells}}), {{separator}})
        THEN strlen(concat({{cells}})) - strlen(replace(concat({{cells}}), {{separator}}, ''))
END;

-- name: not_a_code
CASE WHEN NOT list_contains({{codes}}, trim({{raw}}, {{spaces}})) THEN {{raw}} END;

-- name: cell
-- A cell without spaces at its ends, or NULL if it says that the value is missing. Trimming is
-- slow, and most cells start with a digit or are longer than any word for a missing value.
CASE
    WHEN ({{raw}} >= '0' AND {{raw}} < ':' OR {{raw}} >= '!' AND strlen({{raw}}) > 4)
        AND strlen({{raw}}) = length({{raw}})
        AND NOT suffix({{raw}}, ' ') AND NOT suffix({{raw}}, chr(9)) THEN {{raw}}
    WHEN NOT list_contains({{missing}}, trim({{raw}}, {{spaces}})) THEN trim({{raw}}, {{spaces}})
END;

-- name: unlike
NOT regexp_full_match({{cell}}, {{pattern}});

-- name: any
bool_or({{test}});

-- name: unsettled
CASE WHEN {{> inputs/files.unlike}} THEN {{cell}} END;

-- name: rule
WHEN regexp_full_match(cell, {{pattern}}) THEN {{shape}};

-- name: shapes
-- All columns go through one copy of the patterns, which are slow to compile.
SELECT place, bit_or(CASE
    WHEN regexp_full_match(cell, '-?[1-9]\d{18}') AND TRY_CAST(cell AS BIGINT) IS NOT NULL
        THEN {{integer}}
    {{rules}}
    ELSE {{text}}
END)
FROM (SELECT unnest(range({{count}})) AS place, unnest([{{cells}}]) AS cell FROM {{relation}})
WHERE cell IS NOT NULL
GROUP BY place;

-- name: undecorated
replace(regexp_replace({{value}}, {{spacers}}, '', 'g'), '−', '-');

-- name: with_decimal_comma
replace(replace({{value}}, '.', ''), ',', '.');

-- name: without_commas
replace({{value}}, ',', '');
