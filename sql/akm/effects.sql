-- name: stayer_sums
-- The fields of udfs.akm.design.Stayers, for each firm of the sample. Under homoskedasticity a
-- stayer's mean has the relative variance `noise` / weight², and `load` is the sum over the
-- stayer's units of weight times relative variance.
WITH stayers AS (
    SELECT
        firm,
        weight,
        total,
        greatest(squares - total * total / weight, 0) AS within,
        greatest(rows - 1, 1) AS replicates,
        CASE WHEN rows = 1 THEN 1 ELSE 0 END AS lone,
        CASE
            WHEN NOT {{equal_variances}} THEN weight
            WHEN {{stayers_have_units}} THEN squared_weights
            ELSE weight * weight
        END AS noise,
        CASE
            WHEN {{equal_variances}} THEN weight
            WHEN {{stayers_have_units}} THEN rows
            ELSE 1
        END AS load
    FROM {{careers}}
    WHERE NOT mover AND rows >= {{fewest_rows}}
),
sums AS (
    SELECT
        firm,
        sum(weight) AS weight,
        sum(total) AS outcome,
        sum(total * total / weight) AS squares,
        sum(within) AS within,
        sum(within / replicates) AS variance,
        sum(weight * within / replicates) AS weighted_variance,
        sum(noise / weight) AS pattern,
        sum(noise) AS weighted_pattern,
        sum(load - noise / weight) AS freedom,
        sum(lone * noise / weight) AS lone_pattern,
        sum(lone * noise) AS lone_weighted_pattern
    FROM stayers
    GROUP BY firm
)
SELECT coalesce(COLUMNS(sums.* EXCLUDE (firm)), 0)
FROM {{firms}} JOIN {{kept_firms}} USING (firm_number) LEFT JOIN sums USING (firm)
ORDER BY firm_number;

-- name: firm_effects
SELECT firm, effect FROM {{firms}} JOIN {{firm_values}} USING (firm_number) ORDER BY firm_number;

-- name: worker_effects
-- A stayer's effect never leaves the database.
SELECT worker, total / weight - effect + {{centre}} AS effect
FROM {{careers}} JOIN {{firm_effects}} USING (firm)
WHERE NOT mover AND rows >= {{fewest_rows}}
UNION ALL
SELECT worker, effect + {{centre}} FROM {{movers}} JOIN {{mover_values}} USING (mover_number)
ORDER BY worker;

-- name: observations
SELECT {{columns}} FROM {{records}} WHERE worker IN (SELECT worker FROM {{kept}});

-- name: residuals
SELECT
    worker,
    firm,
    period,
    outcome,
    workers.effect AS worker_effect,
    firms.effect AS firm_effect,
    controls,
    outcome - controls - workers.effect - firms.effect AS residual,
    weight
    {{key}}
FROM (SELECT * {{rest}} FROM {{observations}})
JOIN {{worker_effects}} AS workers USING (worker {{key}})
JOIN {{firm_effects}} AS firms USING (firm {{key}});
