-- The rules that say which rows count. Each is written once: the estimators and the SQL macros
-- both include it. `records` has the columns worker, firm, period and outcome.

-- name: known
-- An id is missing if it is NULL, blank text or NaN. DuckDB keeps only the branch for its type.
coalesce(CASE
    WHEN typeof({{id}}) = 'VARCHAR' OR typeof({{id}}) LIKE 'ENUM%'
        THEN trim(CAST({{id}} AS VARCHAR)) <> ''
    WHEN typeof({{id}}) IN ('FLOAT', 'DOUBLE') THEN NOT isnan(TRY_CAST({{id}} AS DOUBLE))
    ELSE {{id}} IS NOT NULL
END, false);

-- name: finite
coalesce(isfinite({{value}}), false);

-- name: job_rank
-- 1 for the main job. The further columns break the last ties, so that row order never does.
row_number() OVER (PARTITION BY worker, period ORDER BY outcome DESC, firm {{tie_breaks}});

-- name: changes
-- Each row with its place on the calendar, and what has changed since the worker's last row.
SELECT
    *,
    coalesce(firm <> lag(firm) OVER career, false) AS moved,
    coalesce(position > lag(position) OVER career + 1, false) AS after_gap
FROM {{records}} JOIN {{calendar}} USING (period)
WINDOW career AS (PARTITION BY worker ORDER BY position);

-- name: run_number
-- Numbers from 1 the runs of a worker's rows, where a run starts at each row that meets `starts`.
1 + CAST(sum(CAST({{starts}} AS INTEGER)) OVER (
    PARTITION BY worker ORDER BY position ROWS UNBOUNDED PRECEDING
) AS INTEGER);
