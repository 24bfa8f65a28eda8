-- Bodies of the macros that keep some of the input's rows.

-- name: full_time
SELECT *
FROM {{data}}
WHERE isfinite(CAST({{earnings}} AS DOUBLE))
QUALIFY CAST({{earnings}} AS DOUBLE)
    > {{fraction}} * avg(CAST({{earnings}} AS DOUBLE)) OVER (PARTITION BY {{period}});

-- name: min_firm_size
WITH __twoway_sizes AS (
    SELECT firm AS __twoway_firm
    FROM (
        SELECT firm, count(DISTINCT worker) AS workers
        FROM (SELECT {{worker}}, {{firm}}, {{period}} FROM {{data}}) AS __twoway_named(worker, firm, period)
        WHERE {{> panel/rules.known id=worker}} AND {{> panel/rules.known id=firm}}
        GROUP BY firm, period
    )
    GROUP BY firm
    HAVING avg(workers) >= {{min_workers}}
)
SELECT * FROM {{data}} WHERE {{firm}} IN (SELECT __twoway_firm FROM __twoway_sizes);

-- name: strict_movers
-- A run is unbroken: a gap ends it. A strict move joins two long runs with no gap between them.
WITH __twoway_rows AS ({{> macros/careers.usable carried=__twoway_input}}),
__twoway_calendar AS ({{> panel/calendar.positions records=__twoway_rows}}),
__twoway_main_jobs AS ({{> macros/careers.main_jobs rows=__twoway_rows}}),
__twoway_numbered AS ({{> panel/rules.unbroken_runs records=__twoway_main_jobs calendar=__twoway_calendar}}),
__twoway_runs AS ({{> panel/rules.run_ends rows=__twoway_numbered}}),
__twoway_kept AS (
    SELECT
        worker, run, first_position, last_position,
        min(firm) OVER (PARTITION BY worker) = max(firm) OVER (PARTITION BY worker) AS stayer,
        length >= {{min_periods}} AND (
            (direct_move AND lag(length) OVER career >= {{min_periods}})
            OR (lead(direct_move) OVER career AND lead(length) OVER career >= {{min_periods}})
        ) AS strict
    FROM __twoway_runs
    WINDOW career AS (PARTITION BY worker ORDER BY run ASC)
)
SELECT carried.*
FROM __twoway_numbered JOIN __twoway_kept USING (worker, run)
WHERE stayer OR (strict AND NOT ({{interior}} AND position IN (first_position, last_position)));
