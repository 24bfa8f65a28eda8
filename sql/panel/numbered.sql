-- Between the records and the kernels that number their ids and sum their rows.

-- name: extent
SELECT min(rowid), max(rowid) + 1 FROM {{records}};

-- name: ids
SELECT rowid - {{first}} AS row, CAST(worker AS {{worker}}) AS worker, CAST(firm AS {{firm}}) AS firm
FROM {{records}};

-- name: rows
SELECT record.rowid - {{first}} AS row {{columns}} FROM {{records}} AS record {{joins}};

-- name: join_bits
-- As in `panel/rules.period_bit`, but the number of the bit.
JOIN (
    SELECT period, CAST(row_number() OVER (ORDER BY period) % 63 AS UTINYINT) AS bit FROM {{periods}}
) USING (period);

-- name: workers
SELECT CAST(worker AS {{worker_type}}) AS worker, mover = 1 AS mover, rows, may_repeat = 1 AS may_repeat
FROM {{arrays}};

-- name: careers
SELECT
    CAST(worker AS {{worker_type}}) AS worker, CAST(firm AS {{firm_type}}) AS firm,
    mover = 1 AS mover, rows, weight, squared_weights, total, squares, false AS may_repeat
FROM {{arrays}};

-- name: firms
SELECT CAST(firm AS {{firm_type}}) AS firm, firm_number FROM {{arrays}};

-- name: movers
SELECT CAST(worker AS {{worker_type}}) AS worker, mover_number FROM {{arrays}};

-- name: effects
SELECT CAST(worker AS {{worker_type}}) AS worker, effect FROM {{arrays}};

-- name: drop_outside
DELETE FROM {{records}} WHERE rowid IN (SELECT outside FROM {{outside}});

-- name: inside
SELECT * FROM {{records}} AS record ANTI JOIN {{outside}} ON record.rowid = outside;
