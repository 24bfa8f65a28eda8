-- The rows that may be published. Every test is written so that a NULL count fails it.

-- name: rows
SELECT {{columns}} FROM {{table}} AS cell WHERE {{condition}};

-- name: count
SELECT count(*), count(*) FILTER ({{condition}}) FROM {{table}} AS cell;

-- name: large
-- A count of zero is about nobody.
(cell.{{count}} = 0 OR cell.{{count}} >= {{min_cell}});

-- name: contains
cell.{{count}} >= part.{{count}};

-- name: sliver
cell.{{count}} - part.{{count}} BETWEEN 1 AND {{min_cell}} - 1;

-- name: no_sliver
-- Of two samples that differ by a few workers, the smaller is kept: it is the estimation sample.
NOT EXISTS (SELECT 1 FROM {{table}} AS part WHERE {{contains}} AND ({{slivers}}));

-- name: same_subsample
cell.subsample = part.subsample;

-- name: large_sample
-- Firm effects rest on the movers alone, however many stayers there are.
coalesce(
    workers >= {{min_cell}} AND firms >= {{min_cell}} AND (movers = 0 OR movers >= {{min_cell}}),
    false
);

-- name: fit_is_large
SELECT {{> publishing/cells.large_sample}} FROM {{registry}} WHERE id = {{id}};

-- name: large_subsamples
SELECT subsample
FROM (SELECT * FROM {{sample}} QUALIFY step = max(step) OVER (PARTITION BY subsample))
WHERE {{> publishing/cells.large_sample}};

-- name: in_subsamples
list_contains(CAST({{labels}} AS VARCHAR[]), cell.subsample);
