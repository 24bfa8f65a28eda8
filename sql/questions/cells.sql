-- Sums by match and by the level of a column. The sample has been narrowed.

-- name: missing
SELECT count(*) FROM {{records}} WHERE NOT {{> panel/rules.known}};

-- name: at_level
{{value}} IN (SELECT level FROM {{levels}} WHERE level_number = {{number}});

-- name: controls
sum({{weight}} * controls);

-- name: cells
SELECT
    owner AS worker, firm_number AS firm, coalesce(level_number, -1) AS level,
    weight, outcome, controls
FROM (
    SELECT
        worker, firm, {{value}} AS level, {{total_weight}} AS weight,
        sum({{weight}} * {{net}}) AS outcome, {{controls}} AS controls
    FROM {{records}}
    GROUP BY worker, firm, {{value}}
) AS sums
JOIN {{sample_workers}} USING (worker) JOIN {{firms}} USING (firm)
LEFT JOIN {{levels}} USING (level)
ORDER BY owner, firm_number, level_number, weight;

-- name: with_levels
-- Puts the user's own values in place of the levels' numbers.
SELECT level AS trait_value, found.* EXCLUDE (level_number, position)
FROM (SELECT *, row_number() OVER () AS position FROM ({{query}})) AS found
JOIN {{levels}} USING (level_number)
ORDER BY position;
