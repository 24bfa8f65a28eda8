-- name: parquet
-- Left to itself, DuckDB would let a folder named year=2019 replace a stored column.
read_parquet({{paths}}, hive_partitioning = false);

-- name: partitions
read_parquet({{paths}}, hive_partitioning = true, hive_types = {{types}});

-- name: cast
CAST({{value}} AS {{type}});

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
SELECT count(*), count(*) FILTER (coalesce({{cells}}) IS NULL), coalesce(sum({{inside}}), 0)
FROM {{relation}};

-- name: occurrences
CASE
    WHEN contains(concat({{cells}}), {{separator}})
        THEN strlen(concat({{cells}})) - strlen(replace(concat({{cells}}), {{separator}}, ''))
END;

-- name: cell
-- A cell without spaces at its ends, or NULL if it says that the value is missing. Trimming is
-- slow, and most cells start and end with a digit.
CASE
    WHEN {{raw}} >= '0' AND {{raw}} < ':' AND strlen({{raw}}) = length({{raw}})
        AND NOT suffix({{raw}}, ' ') AND NOT suffix({{raw}}, chr(9)) THEN {{raw}}
    WHEN NOT list_contains([{{missing}}], trim({{raw}}, {{spaces}})) THEN trim({{raw}}, {{spaces}})
END;

-- name: trimmed
trim({{raw}}, {{spaces}});

-- name: rule
WHEN regexp_full_match({{cell}}, {{pattern}}) THEN {{shape}};

-- name: shape
CASE
    WHEN {{cell}} IS NULL OR list_contains([{{missing}}], {{cell}}) THEN 0
    WHEN regexp_full_match({{cell}}, '-?[1-9]\d{18}') AND TRY_CAST({{cell}} AS BIGINT) IS NOT NULL
        THEN {{integer}}
    {{rules}}
    ELSE {{text}}
END;

-- name: shapes
bit_or(CASE WHEN regexp_full_match({{raw}}, {{settled}}) THEN 0 ELSE {{shape}} END);

-- name: words
SELECT DISTINCT cell
FROM (SELECT {{cell}} AS cell FROM {{relation}})
WHERE NOT regexp_full_match(cell, '-?\d+')
LIMIT {{most}};

-- name: undecorated
replace(regexp_replace({{value}}, {{spacers}}, '', 'g'), '−', '-');

-- name: with_decimal_comma
replace(replace({{value}}, '.', ''), ',', '.');

-- name: without_commas
replace({{value}}, ',', '');

-- name: date_readings
-- One format for each different way in which all of the cells can be read.
WITH __twoway_cells AS (SELECT DISTINCT {{cell}} AS cell FROM {{relation}})
SELECT min(format)
FROM ({{readings}})
WHERE list_count(days) = len(days)
GROUP BY days;

-- name: date_reading
SELECT {{format}} AS format, list(try_strptime(cell, {{format}}) ORDER BY cell) AS days
FROM __twoway_cells
WHERE cell IS NOT NULL;

-- name: date
CAST(strptime({{cell}}, {{format}}) AS DATE);
