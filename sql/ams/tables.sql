-- From the posterior's arrays to result tables. Arrays have no NULL: a label of 0 and a NaN
-- stand for it.

-- name: cells
SELECT {{columns}} FROM {{cells}};

-- name: label
CAST(nullif({{column}}, 0) AS INTEGER);

-- name: number
nullif({{column}}, CAST('NaN' AS DOUBLE));

-- name: draws
SELECT
    CAST(chain AS INTEGER) AS chain,
    CAST(sweep AS INTEGER) AS sweep,
    list_extract({{names}}, parameter) AS parameter,
    {{> ams/tables.number column=value}} AS value
FROM {{stored_draws}};

-- name: worker_types
SELECT worker, label AS worker_type, probability
FROM {{labels}} JOIN {{workers}} USING (worker_number)
ORDER BY worker_number;

-- name: firm_classes
SELECT firm, label AS firm_class, probability
FROM {{labels}} JOIN {{firms}} USING (firm_number)
ORDER BY firm_number;

-- name: match_types
SELECT worker, firm, label AS match_type, probability
FROM {{labels}} JOIN {{workers}} USING (worker_number) JOIN {{firms}} USING (firm_number)
ORDER BY worker_number, firm_number;
