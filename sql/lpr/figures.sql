-- Figures show means over cells, each weighted by its workers.

-- name: over_cells
-- A cell weighs the same for every type and class, so that their mix of cells does not show.
SELECT
    worker_type, firm_class,
    sum(weight * {{column}}) / nullif(sum(weight) FILTER ({{column}} IS NOT NULL), 0)
FROM {{table}} JOIN ({{> lpr/figures.weights}}) USING (cell)
GROUP BY worker_type, firm_class
ORDER BY worker_type, firm_class;

-- name: weights
SELECT cell, sum(workers) AS weight FROM {{wages}} GROUP BY cell;

-- name: wage_correlations
SELECT parameter, sum(weight * correlation) / sum(weight) AS mean
FROM {{wage_correlations}} JOIN ({{> lpr/figures.weights}}) USING (cell)
WHERE correlation IS NOT NULL
GROUP BY parameter
ORDER BY mean DESC;

-- name: destinations
SELECT
    worker_type, coalesce(rank, 0) AS place,
    sum(weight * {{value}}) / nullif(sum(weight) FILTER ({{value}} IS NOT NULL), 0)
FROM {{destinations}} JOIN ({{> lpr/figures.weights}}) USING (cell)
GROUP BY worker_type, firm_class, rank
ORDER BY worker_type, place;

-- name: next_job
{{> lpr/figures.destinations value=next_rank}};

-- name: outlook
{{> lpr/figures.destinations value=later_employment*later_rank}};
