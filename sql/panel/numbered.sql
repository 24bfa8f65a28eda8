-- Between the records and the kernels that number their ids and sum their rows.

-- name: rowids
SELECT rowid FROM {{records}} {{order}};

-- name: last_rowid
SELECT max(rowid) FROM {{records}};

-- name: ids
SELECT CAST(worker AS {{worker}}) AS worker, CAST(firm AS {{firm}}) AS firm FROM {{records}} {{order}};

-- name: rows
SELECT {{columns}} FROM {{records}} {{order}};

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
