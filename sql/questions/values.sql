-- The flows between employers, and the numbers behind the figure of their values.

-- name: moves
-- Only a move from one period to the next is taken to be from employer to employer.
SELECT
    mover_number AS mover, origins.firm_number AS origin, destinations.firm_number AS destination,
    moves AS times
FROM (
    SELECT worker, previous, firm, CAST(count(*) AS DOUBLE) AS moves
    FROM (
        SELECT
            worker, firm, lag(firm) OVER career AS previous,
            position - lag(position) OVER career AS step
        FROM {{records}} JOIN {{calendar}} USING (period)
        WHERE worker IN (SELECT worker FROM {{careers}} WHERE mover)
        WINDOW career AS (PARTITION BY worker ORDER BY position)
    )
    WHERE step = 1 AND firm <> previous
    GROUP BY worker, previous, firm
) AS counted
JOIN {{movers}} USING (worker)
JOIN {{firms}} AS origins ON origins.firm = previous
JOIN {{firms}} AS destinations ON destinations.firm = counted.firm;

-- name: in_order
SELECT mover AS worker, origin, destination, times FROM {{moves}} ORDER BY mover, origin, destination;

-- name: sizes
SELECT size
FROM (SELECT firm, {{total_weight}} AS size FROM {{records}} GROUP BY firm) JOIN {{firms}} USING (firm)
ORDER BY firm_number;

-- name: numbers
SELECT everyone.firm_number AS number
FROM {{firms}} AS chosen JOIN {{all_firms}} AS everyone USING (firm)
ORDER BY chosen.firm_number;

-- name: firm_values
SELECT
    firm, flow_value, entries, exits, CASE WHEN isfinite(effect) THEN effect END AS effect, weight
FROM {{found}} JOIN {{all_firms}} USING (firm_number)
ORDER BY firm_number;

-- name: binned
-- Bins hold equal weight.
SELECT sum(weight * flow_value) / sum(weight) AS value, sum(weight * effect) / sum(weight)
FROM (
    SELECT *, floor(
        {{bins}} * (sum(weight) OVER (ORDER BY flow_value) - weight / 2) / sum(weight) OVER ()
    ) AS bin
    FROM {{firm_values}}
    WHERE effect IS NOT NULL
)
GROUP BY bin
ORDER BY value;
