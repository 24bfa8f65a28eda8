-- The numbers behind the figures of worker and firm effects. Each step gives at most 100 rows.

-- name: movers_per_firm
-- Bins hold 0, 1, 2 to 3, 4 to 7 movers, and so on.
WITH matches AS (
    SELECT firm, count(*) AS rows, count(*) OVER (PARTITION BY worker) > 1 AS mover
    FROM {{observations}}
    GROUP BY worker, firm
),
firms AS (
    SELECT sum(rows) AS rows, count(*) FILTER (mover) AS movers FROM matches GROUP BY firm
)
SELECT
    CASE WHEN movers = 0 THEN 0 ELSE length(bin(movers)) END AS size,
    count(*) / sum(count(*)) OVER (),
    sum(rows) / sum(sum(rows)) OVER ()
FROM firms
GROUP BY size
ORDER BY size;

-- name: histogram
-- Each bar's left edge, width and density. A few outliers must not squeeze the rest into one bar.
WITH span AS (
    SELECT
        count(*) AS firms,
        quantile_disc(effect, 0.005) AS low,
        quantile_disc(effect, 0.995) AS high,
        least(ceil(2 * cbrt(count(*))), {{most_bins}}) AS bins,
        greatest(high - low, 1e-6) / bins AS width
    FROM {{firm_effects}}
)
SELECT
    low + width * least(greatest(floor((effect - low) / width), 0), bins - 1) AS edge,
    width,
    count(*) / firms / width
FROM {{firm_effects}}, span
GROUP BY edge, width, firms
ORDER BY edge;

-- name: deciles
-- Deciles hold equal weight. Equal effects go where the middle of their weight falls.
SELECT
    effect,
    CAST(least(10, 1 + floor(
        10 * (sum(weight) OVER (ORDER BY effect) - weight / 2) / sum(weight) OVER ()
    )) AS INTEGER) AS decile
FROM (SELECT {{effect}} AS effect, sum(weight) AS weight FROM matches GROUP BY ALL);

-- name: residual_cells
WITH matches AS MATERIALIZED (
    SELECT worker_effect, firm_effect, sum(weight) AS weight, sum(weight * residual) AS total
    FROM {{residuals}}
    GROUP BY ALL
)
SELECT workers.decile, firms.decile, sum(total) / sum(weight)
FROM matches
JOIN ({{> akm/figures.deciles effect=worker_effect}}) AS workers
    ON workers.effect = worker_effect
JOIN ({{> akm/figures.deciles effect=firm_effect}}) AS firms ON firms.effect = firm_effect
GROUP BY ALL;
