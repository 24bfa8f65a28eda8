-- Bodies of the macros that follow workers through their jobs. Every CTE is named __twoway_...,
-- because it would hide a user's table of the same name.

-- name: outcome
-- Blank text is missing. Other text that is not a number is an error.
CASE
    WHEN typeof({{outcome}}) = 'VARCHAR'
        THEN CAST(nullif(trim(CAST({{outcome}} AS VARCHAR)), '') AS DOUBLE)
    ELSE CAST({{outcome}} AS DOUBLE)
END;

-- name: usable
-- The input's rows with no missing value. `carried` is any further columns.
SELECT * FROM (
    SELECT
        {{worker}} AS __twoway_worker, {{firm}} AS __twoway_firm, {{period}} AS __twoway_period,
        {{> macros/careers.outcome}} AS __twoway_outcome,
        {{carried}} AS __twoway_row
    FROM {{data}} AS __twoway_input
) AS __twoway_named(worker, firm, period, outcome, carried)
WHERE {{> panel/rules.known id=worker}}
    AND {{> panel/rules.known id=firm}}
    AND {{> panel/rules.known id=period}}
    AND {{> panel/rules.finite value=outcome}};

-- name: main_jobs
SELECT * FROM {{rows}} QUALIFY {{> panel/rules.job_rank main_job=outcome tie_breaks=,carried}} = 1;

-- name: panel
SELECT worker, firm, period, outcome
FROM ({{> macros/careers.usable carried=NULL}})
QUALIFY {{> panel/rules.job_rank main_job=outcome tie_breaks=}} = 1;

-- name: spell_tables
-- Defines __twoway_spells. Most workers have one firm and no period twice, and are one spell
-- unless a gap ends it. One GROUP BY settles them, and only the others are sorted.
__twoway_rows AS NOT MATERIALIZED ({{> macros/careers.usable carried=NULL}}),
__twoway_calendar AS MATERIALIZED ({{> panel/calendar.positions records=__twoway_rows}}),
__twoway_careers AS MATERIALIZED (
    SELECT
        worker,
        min(firm) AS firm,
        min(position) AS first_position,
        max(position) AS last_position,
        count(*) AS periods,
        avg(outcome) AS outcome,
        {{> panel/rules.may_repeat}} AS may_repeat,
        min(firm) = max(firm) AND NOT may_repeat
            AND NOT ({{gap_ends_spell}} AND max(position) - min(position) >= count(*)) AS one_spell
    FROM __twoway_rows
    JOIN (SELECT *, {{> panel/rules.period_bit}} AS bit FROM __twoway_calendar) USING (period)
    GROUP BY worker
),
__twoway_others AS MATERIALIZED (
    SELECT worker, own.firm, period, own.outcome, carried, may_repeat
    FROM __twoway_rows AS own JOIN __twoway_careers USING (worker)
    WHERE NOT one_spell
),
__twoway_repeaters AS (SELECT * FROM __twoway_others WHERE may_repeat),
__twoway_main_jobs AS (
    SELECT * FROM __twoway_others WHERE NOT may_repeat
    UNION ALL
    ({{> macros/careers.main_jobs rows=__twoway_repeaters}})
),
__twoway_numbered AS (
    SELECT *, {{> panel/rules.run_number starts=new_spell}} AS spell
    FROM (
        SELECT *, moved OR ({{gap_ends_spell}} AND after_gap) AS new_spell
        FROM ({{> panel/rules.changes records=__twoway_main_jobs calendar=__twoway_calendar}})
    )
),
__twoway_spells AS (
    SELECT spells.*, opening.period AS first_period, closing.period AS last_period
    FROM (
        SELECT worker, 1 AS spell, firm, first_position, last_position, periods, outcome
        FROM __twoway_careers
        WHERE one_spell
        UNION ALL
        SELECT worker, spell, min(firm), min(position), max(position), count(*), avg(outcome)
        FROM __twoway_numbered
        GROUP BY worker, spell
    ) AS spells
    JOIN __twoway_calendar AS opening ON opening.position = first_position
    JOIN __twoway_calendar AS closing ON closing.position = last_position
);

-- name: spells
WITH {{> macros/careers.spell_tables}}
SELECT worker, spell, firm, first_period, last_period, periods, outcome FROM __twoway_spells;

-- name: moves
SELECT
    worker,
    origin.firm AS from_firm,
    destination.firm AS to_firm,
    origin.outcome AS from_outcome,
    destination.outcome AS to_outcome,
    origin.last_period AS from_period,
    destination.first_period AS to_period
FROM __twoway_spells AS origin
JOIN (SELECT * REPLACE (spell - 1 AS spell) FROM __twoway_spells WHERE spell > 1) AS destination
    USING (worker, spell)
WHERE {{moves_across_gaps}} OR destination.first_position = origin.last_position + 1;

-- name: movers
WITH {{> macros/careers.spell_tables gap_ends_spell=false}}
{{> macros/careers.moves}};

-- name: group_moments
-- A stayer's two outcomes are those of their first and last period. Firms with no class form
-- the class NULL. Variances divide by the count.
WITH {{> macros/careers.spell_tables gap_ends_spell=false}},
__twoway_classes AS (
    SELECT firm, CASE
        WHEN count(DISTINCT firm_class) > 1 THEN error(concat(
            'twoway_sql: The firm ', firm, ' has several classes. Give each firm one.'
        ))
        ELSE min(firm_class)
    END AS firm_class
    FROM {{classes}}
    GROUP BY firm
),
__twoway_stayer_rows AS (
    SELECT * FROM __twoway_rows
    WHERE worker NOT IN (SELECT worker FROM __twoway_spells WHERE spell > 1)
),
__twoway_events AS (
    SELECT 'mover' AS kind, from_firm, to_firm, from_outcome, to_outcome, NULL AS spell_outcome
    FROM ({{> macros/careers.moves}})
    UNION ALL
    SELECT
        'stayer', min(firm), min(firm), arg_min(outcome, position), arg_max(outcome, position),
        avg(outcome)
    FROM ({{> macros/careers.main_jobs rows=__twoway_stayer_rows}})
    JOIN __twoway_calendar USING (period)
    GROUP BY worker
)
SELECT
    kind,
    origin.firm_class AS from_class,
    destination.firm_class AS to_class,
    count(*) AS count,
    avg(from_outcome) AS from_mean,
    avg(to_outcome) AS to_mean,
    var_pop(from_outcome) AS from_variance,
    var_pop(to_outcome) AS to_variance,
    covar_pop(from_outcome, to_outcome) AS covariance,
    avg(spell_outcome) AS spell_mean,
    var_pop(spell_outcome) AS spell_variance
FROM __twoway_events
LEFT JOIN __twoway_classes AS origin ON origin.firm = from_firm
LEFT JOIN __twoway_classes AS destination ON destination.firm = to_firm
GROUP BY ALL
ORDER BY kind ASC, from_class ASC NULLS LAST, to_class ASC NULLS LAST;
