-- Covariates by firm class: Tables 1 and S3 of Bonhomme, Lamadon and Manresa (2018).

-- name: count_levels
SELECT count(DISTINCT {{value}}) FROM {{records}};

-- name: known
SELECT firm_class, {{value}} AS value
FROM {{records}} JOIN {{firms}} USING (firm) JOIN {{classes}} USING (firm_number)
WHERE {{known}};

-- name: sums
SELECT firm_class, count(*) AS rows, sum(value) AS total
FROM ({{> classes/covariates.known}}) AS known
GROUP BY firm_class;

-- name: counts
SELECT firm_class, value, count(*) AS rows, count(*) AS total
FROM ({{> classes/covariates.known}}) AS known
GROUP BY firm_class, value;

-- name: means
-- With the whole sample as one more class. A level that a class lacks gets a share of zero there.
WITH cells AS (
    SELECT firm_class, {{level}} AS level, rows, total FROM {{sums}}
    UNION ALL
    SELECT NULL, {{level}} AS level, sum(rows), sum(total) FROM {{sums}} GROUP BY level
)
SELECT
    CAST(sizes.firm_class AS INTEGER) AS firm_class,
    {{covariate}} AS covariate,
    CAST(levels.level AS VARCHAR) AS level,
    coalesce(total, 0) / sizes.rows AS mean,
    CAST(sizes.rows AS BIGINT) AS rows
FROM (SELECT firm_class, sum(rows) AS rows FROM cells GROUP BY firm_class) AS sizes
CROSS JOIN (SELECT DISTINCT level FROM cells) AS levels
LEFT JOIN cells
    ON cells.firm_class IS NOT DISTINCT FROM sizes.firm_class
    AND cells.level IS NOT DISTINCT FROM levels.level
ORDER BY levels.level, sizes.firm_class;
