-- The rules that say which rows count. Each is written once: the estimators and the SQL macros
-- both include it. `records` has the columns worker, firm, period and outcome.

-- name: known
-- An id is missing if it is NULL, blank text or NaN. DuckDB keeps only the branch for its type.
-- The comparison spares most ids the cost of trimming.
coalesce(CASE
    WHEN typeof({{id}}) = 'VARCHAR' OR typeof({{id}}) LIKE 'ENUM%'
        THEN CAST({{id}} AS VARCHAR) BETWEEN '!' AND '~' OR trim(CAST({{id}} AS VARCHAR)) <> ''
    WHEN typeof({{id}}) IN ('FLOAT', 'DOUBLE') THEN NOT isnan(TRY_CAST({{id}} AS DOUBLE))
    ELSE {{id}} IS NOT NULL
END, false);

-- name: packed
struct_pack({{parts}});

-- name: only_if
CASE WHEN {{test}} THEN {{value}} END;

-- name: finite
coalesce(isfinite({{value}}), false);

-- name: job_rank
-- 1 for the main job. The further columns break the last ties, so that row order never does.
row_number() OVER (PARTITION BY worker, period ORDER BY {{main_job}} DESC NULLS LAST, firm ASC {{tie_breaks}});

-- name: changes
-- Each row with its place on the calendar, and what has changed since the worker's last row.
SELECT
    *,
    coalesce(firm <> lag(firm) OVER career, false) AS moved,
    coalesce(position > lag(position) OVER career + 1, false) AS after_gap
FROM {{records}} JOIN {{calendar}} USING (period)
WINDOW career AS (PARTITION BY worker ORDER BY position ASC);

-- name: run_number
-- Numbers from 1 the runs of a worker's rows, where a run starts at each row that meets `starts`.
1 + CAST(sum(CAST({{starts}} AS INTEGER)) OVER (
    PARTITION BY worker ORDER BY position ASC ROWS UNBOUNDED PRECEDING
) AS INTEGER);

-- name: unbroken_runs
-- Each row with the number of its run of consecutive periods at one firm.
SELECT *, {{> panel/rules.run_number starts=new_run}} AS run
FROM (SELECT *, moved OR after_gap AS new_run FROM ({{> panel/rules.changes}}));

-- name: run_ends
-- One row for each of those runs. It began with a direct move if the worker was at another firm
-- in the period before.
SELECT
    worker, run, min(firm) AS firm, min(position) AS first_position, max(position) AS last_position,
    count(*) AS length, bool_or(moved AND NOT after_gap) AS direct_move
FROM {{rows}}
GROUP BY worker, run;

-- name: period_bit
-- Given one row for each period. Periods share a bit only when they are 63 apart.
CAST(1 AS UBIGINT) << CAST(row_number() OVER (ORDER BY period) % 63 AS UBIGINT);

-- name: may_repeat
-- Over a worker's rows. One with a period twice sets fewer bits than there are rows, and
-- counting so is far cheaper than grouping by period.
bit_count(bit_or(bit)) < count(*);
