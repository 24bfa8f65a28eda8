-- The balanced sample of the BLM models: two jobs for each worker, each seen for `half` periods.

-- name: periods
SELECT CAST(period AS VARCHAR) FROM {{calendar}} WHERE period IN (SELECT period FROM {{records}})
ORDER BY position;

-- name: count_moves
SELECT count(*) FILTER (moved) FROM ({{> panel/rules.changes}}) AS changes;

-- name: rows_of_movers
SELECT worker, firm, period FROM {{records}} WHERE worker IN (SELECT worker FROM {{careers}} WHERE mover);

-- name: places
SELECT period, row_number() OVER (ORDER BY position) AS place
FROM {{calendar}}
WHERE period IN (SELECT period FROM {{records}});

-- name: drop_incomplete
DELETE FROM {{records}} WHERE worker IN (SELECT worker FROM {{careers}} WHERE rows < 2 * {{half}});

-- name: drop_other_moves
DELETE FROM {{records}}
WHERE worker IN (
    SELECT worker
    FROM {{records}} JOIN {{places}} USING (period)
    WHERE worker IN (SELECT worker FROM {{careers}} WHERE mover)
    GROUP BY worker, place > {{half}}
    HAVING min(firm) <> max(firm)
);

-- name: drop_firms_without_stayers
DELETE FROM {{records}}
WHERE worker IN (
    SELECT worker FROM {{records}} WHERE firm NOT IN (SELECT firm FROM {{careers}} WHERE NOT mover)
);

-- name: stayers_before
-- The rows by which firms are classified.
SELECT firm, outcome
FROM {{records}} JOIN {{places}} USING (period)
WHERE place = {{half}} AND worker NOT IN (SELECT worker FROM {{careers}} WHERE mover);

-- name: rows_before
SELECT records.*
FROM {{records}} AS records JOIN {{places}} USING (period) JOIN {{histories}} USING (worker)
WHERE place = start + {{half}} - 1;

-- name: outcome
min(outcome) FILTER (place = {{place}});

-- name: histories
SELECT
    worker,
    1 AS start,
    min(firm_number) FILTER (place = 1) AS origin,
    min(firm_number) FILTER (place = 2 * {{half}}) AS destination,
    {{outcomes}}
FROM {{records}} JOIN {{places}} USING (period) JOIN {{firms}} USING (firm)
GROUP BY worker;

-- name: numbered
SELECT row_number() OVER (ORDER BY worker, start) - 1 AS worker_number, * FROM {{histories}};

-- name: workers
SELECT * EXCLUDE (worker, start, worker_number) FROM {{workers}} ORDER BY worker_number;

-- name: groups
-- Each worker's traits in the first period.
SELECT worker, start, dense_rank() OVER (ORDER BY {{traits}}) - 1 AS group_number, concat_ws(', ', {{traits}}) AS label
FROM (
    SELECT DISTINCT worker, start, {{traits}}
    FROM {{records}} JOIN {{places}} USING (period) JOIN {{histories}} USING (worker)
    WHERE place = start
);

-- name: group_labels
SELECT min(label) FROM {{groups}} GROUP BY group_number ORDER BY group_number LIMIT {{most}};

-- name: group_numbers
SELECT group_number FROM {{groups}} ORDER BY worker, start;

-- name: worker_types
SELECT worker, worker_type, probability
FROM {{workers}} JOIN {{posteriors}} USING (worker_number)
ORDER BY worker_number;

-- name: sum
sum({{value}} - {{centre}});

-- name: product
sum(({{left}} - {{centre}}) * ({{right}} - {{centre}}));

-- name: moments
-- All that the regressions need. Stayers have one more class as their destination.
SELECT
    before.class_number AS from_class,
    CASE WHEN origin = destination THEN {{count}} ELSE after.class_number END AS to_class,
    count(*),
    {{sums}}
FROM {{histories}}
JOIN {{classes}} AS before ON before.firm_number = origin
JOIN {{classes}} AS after ON after.firm_number = destination
GROUP BY from_class, to_class;
