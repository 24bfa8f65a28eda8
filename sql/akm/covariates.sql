-- Categorical covariates of effects, and the sums behind binned scatters. The sample is narrowed.

-- name: levels
SELECT level, CAST(row_number() OVER (ORDER BY level) - 1 AS INTEGER) AS level_number
FROM (SELECT DISTINCT {{value}} AS level FROM {{records}})
WHERE {{> panel/rules.known id=level}};

-- name: level_names
SELECT CAST(level AS VARCHAR) FROM {{levels}} ORDER BY level_number LIMIT {{most}};

-- name: level_number
(SELECT level_number FROM {{levels}} WHERE level = {{value}});

-- name: collapsed
-- With indicators, rows are wide. Covariates of a firm seldom differ between its rows.
SELECT
    sum(weight) AS weight, sum(weight * weight) AS squared_weights, count(*) AS rows,
    * EXCLUDE (weight)
FROM ({{query}})
GROUP BY ALL;

-- name: by_level
SELECT firm_number AS firm, level_number AS bin, weight
FROM (
    SELECT firm, {{value}} AS level, {{total_weight}} AS weight FROM {{records}} GROUP BY ALL
)
JOIN {{firms}} USING (firm) JOIN {{levels}} USING (level)
ORDER BY firm, bin;

-- name: by_bin
-- Bins hold equal weight. Equal values go where the middle of their weight falls.
WITH cells AS MATERIALIZED (
    SELECT firm, {{value}} AS value, {{total_weight}} AS weight
    FROM {{records}}
    WHERE {{> panel/rules.finite}}
    GROUP BY ALL
),
placed AS (
    SELECT
        value,
        CAST(floor(
            {{bins}} * (sum(weight) OVER (ORDER BY value) - weight / 2) / sum(weight) OVER ()
        ) AS INTEGER) AS bin,
        sum(weight * value) OVER () / sum(weight) OVER () AS centre
    FROM (SELECT value, sum(weight) AS weight FROM cells GROUP BY value)
)
SELECT
    firm_number AS firm, bin, min(centre) AS centre, sum(weight) AS weight,
    sum(weight * (value - centre)) AS total, sum(weight * (value - centre) ^ 2) AS squares
FROM cells JOIN placed USING (value) JOIN {{firms}} USING (firm)
GROUP BY firm_number, bin
ORDER BY firm_number, bin;
