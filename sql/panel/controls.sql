-- name: levels
-- The limit keeps a column with a level for every row from being fetched.
SELECT level, CAST(row_number() OVER (ORDER BY level) - 1 AS INTEGER) AS level_number
FROM (SELECT DISTINCT {{factor}} AS level FROM {{records}} LIMIT {{most}});

-- name: level_names
SELECT CAST(level AS VARCHAR) FROM {{levels}} ORDER BY level_number;

-- name: join_levels
JOIN {{levels}} AS {{alias}} ON {{alias}}.level = {{factor}};

-- name: term
-- The number of the indicator that a row sets, or -1 for the reference level.
CASE WHEN {{alias}}.level_number = 0 THEN -1 ELSE {{alias}}.level_number + {{first}} - 1 END;

-- name: rows
-- The hash only has to tell each worker from the next, whatever the type of the ids.
SELECT
    hash(worker) AS career, firm_number AS firm, CAST({{weight}} AS DOUBLE) AS weight
    {{columns}}
FROM {{records}} AS record JOIN {{firms}} USING (firm) {{joins}}
ORDER BY worker;

-- name: level_effect
list_extract({{effects}}, {{alias}}.level_number + 1);

-- name: with_controls
SELECT record.*, {{sum}} AS controls FROM {{records}} AS record {{joins}};
