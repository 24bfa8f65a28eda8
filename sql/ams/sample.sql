-- The rows that the sampler needs. They leave the database as they are, in a fixed order: a sum
-- made here would differ in its last bits from run to run, and the chains with it.

-- name: workers
SELECT worker, CAST(row_number() OVER (ORDER BY worker) - 1 AS INTEGER) AS worker_number
FROM (SELECT DISTINCT worker FROM {{records}});

-- name: rows
-- A period in which nobody has a row was not observed, and is skipped.
SELECT worker_number, firm_number, period_number, outcome {{columns}}
FROM {{records}} AS record
JOIN {{workers}} USING (worker)
JOIN {{firms}} USING (firm)
JOIN (
    SELECT period, CAST(row_number() OVER (ORDER BY position) - 1 AS INTEGER) AS period_number
    FROM {{calendar}}
    WHERE period IN (SELECT period FROM {{records}})
) USING (period)
{{joins}}
ORDER BY worker_number, period_number;

-- name: trait
coalesce({{column}}, CAST('NaN' AS DOUBLE));
