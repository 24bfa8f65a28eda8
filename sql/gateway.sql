-- The gateway's own statements.

-- name: create_scratch
CREATE TEMPORARY TABLE {{table}} AS {{query}};

-- name: drop_scratch
DROP TABLE IF EXISTS {{table}};

-- name: select_all
SELECT * FROM {{relation}};

-- name: describe
DESCRIBE SELECT * FROM {{relation}};

-- name: no_progress_bar
-- DuckDB draws its own on standard output, where results go. Ours is on standard error.
SET enable_progress_bar = false;

-- name: transaction_id
-- The same twice in a row only inside an open transaction.
SELECT txid_current();

-- name: begin
BEGIN;

-- name: commit
COMMIT;

-- name: rollback
ROLLBACK;

-- name: abort
SELECT error('A fit could not be stored.');
