-- What standard errors need beyond the fit: a row for each stayer, and the covariates of effects.
-- The sample has been narrowed.

-- name: unit_rows
-- In the order of panel/network.units.
SELECT CAST(count(*) AS INTEGER) AS rows
FROM {{records}} JOIN {{movers}} USING (worker) JOIN {{firms}} USING (firm)
GROUP BY mover_number, firm_number {{unit_key}}
ORDER BY mover_number, firm_number {{unit_key}};

-- name: sample_stayers
SELECT worker, firm_number, weight, total, squares, rows
FROM {{careers}} JOIN {{firms}} USING (firm)
WHERE NOT mover AND rows >= {{fewest_rows}};

-- name: stayer_units
-- The fields of udfs.akm.model.StayerUnits.
SELECT
    firm_number AS firm,
    weight,
    total / weight AS outcome,
    greatest(squares - total * total / weight, 0) AS within,
    CAST(rows AS INTEGER) AS rows
FROM ({{> akm/inference.sample_stayers}})
ORDER BY worker;

-- name: sample_workers
-- Movers come first, as among the units.
SELECT worker, CAST(row_number() OVER (ORDER BY stays, worker) - 1 AS INTEGER) AS owner
FROM (
    SELECT worker, false AS stays FROM {{movers}} JOIN {{kept_movers}} USING (mover_number)
    UNION ALL
    SELECT worker, true FROM ({{> akm/inference.sample_stayers}})
);

-- name: covariate_summary
count(*) FILTER ({{known}}),
min({{value}}) FILTER ({{known}}),
max({{value}}) FILTER ({{known}}),
avg({{value}}) FILTER ({{known}});

-- name: covariate_census
SELECT count(*) FILTER ({{complete}}) {{summaries}} FROM {{records}};

-- name: firm_rows
SELECT firm_number AS owner, CAST({{weight}} AS DOUBLE) AS weight {{columns}}
FROM {{records}} JOIN {{firms}} USING (firm)
WHERE {{complete}};

-- name: worker_rows
SELECT owner, CAST({{weight}} AS DOUBLE) AS weight {{columns}}
FROM {{records}} JOIN {{sample_workers}} USING (worker)
WHERE {{complete}};

-- name: ranked_firm_effects
SELECT
    firm,
    effect,
    movers,
    sqrt(variance) AS std_error,
    effect * CAST({{prior}} AS DOUBLE) / (CAST({{prior}} AS DOUBLE) + variance) AS shrunk_effect
FROM {{firm_effects}} JOIN {{firms}} USING (firm) JOIN {{firm_errors}} USING (firm_number)
ORDER BY firm_number;

-- name: in_order
SELECT {{columns}} FROM ({{query}});

-- name: whole_values
SELECT count(DISTINCT low), bool_and(low = round(low)), avg(CAST(low = high AS INTEGER)) > 0.5
FROM (SELECT min({{value}}) AS low, max({{value}}) AS high FROM {{records}} GROUP BY firm);
