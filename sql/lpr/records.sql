-- Reading careers. Unlike the records of other estimators, they keep rows with no firm or no wage.

-- name: cleaned
SELECT * REPLACE (
    CASE WHEN {{> panel/rules.known id=firm}} THEN firm END AS firm,
    CASE WHEN {{> panel/rules.known id=firm}} AND isfinite(outcome) THEN outcome END AS outcome
)
FROM (SELECT {{columns}} FROM {{relation}})
ORDER BY worker;

-- name: counts
SELECT
    coalesce(sum(rows), 0), count(worker), (SELECT count(DISTINCT firm) FROM {{table}}),
    count(worker) FILTER (mover)
FROM (
    SELECT worker, count(*) AS rows, min(firm) <> max(firm) AS mover FROM {{table}} GROUP BY worker
);

-- name: lines
-- A row's place lasts, and its rowid may not: see `panel/places.py`.
SELECT *, rowid AS row_now, row_number() OVER (ORDER BY rowid) AS line FROM {{records}};

-- name: paid
SELECT {{kept}}, line FROM ({{> lpr/records.lines}}) WHERE {{usable}};

-- name: forget_wages
UPDATE {{records}} SET outcome = NULL WHERE outcome IS NOT NULL AND NOT ({{usable}});

-- name: set_wages
UPDATE {{records}} AS record SET outcome = paid.outcome
FROM (SELECT row_now, line FROM ({{> lpr/records.lines}})) JOIN {{paid}} AS paid USING (line)
WHERE row_now = record.rowid;

-- name: wage_range
SELECT min(outcome), max(outcome) FROM {{stints}};

-- name: drop_second_rows
-- The main job, where a job without a wage still comes before no job.
DELETE FROM {{records}}
WHERE rowid IN (
    SELECT rowid
    FROM {{records}}
    WHERE worker IN ({{suspects}})
    QUALIFY row_number() OVER (
        PARTITION BY worker, {{key}} ORDER BY {{main_job}} DESC NULLS LAST, firm NULLS LAST {{ties}}
    ) > 1
);

-- name: may_repeat_period
SELECT worker FROM {{records}} JOIN {{period_bits}} USING (period)
GROUP BY worker
HAVING {{> panel/rules.may_repeat}};

-- name: repeats_spell
SELECT worker FROM {{records}} GROUP BY worker, {{key}} HAVING count(*) > 1;

-- name: skipped_periods
SELECT max(position) - min(position) + 1 - count(*), count(*) FROM {{calendar}};

-- name: panel_stints
-- A stint is a row with the first and the last period that it covers. The horizon is a period up
-- to which its worker is followed.
SELECT worker, firm, outcome, step AS first, step AS last, step AS horizon {{others}}
FROM {{records}}
JOIN (SELECT period, CAST(row_number() OVER (ORDER BY position) AS INTEGER) AS step FROM {{calendar}})
    USING (period);

-- name: carried
-- Out of work, a missing value is the worker's last known one, as it is in a gap.
CASE
    WHEN firm IS NULL
        THEN last_value({{column}} IGNORE NULLS) OVER (PARTITION BY worker ORDER BY first)
    ELSE {{column}}
END AS {{column}};

-- name: with_carried
SELECT * REPLACE ({{carried}}) FROM {{stints}};

-- name: cells
SELECT *, CAST(row_number() OVER (ORDER BY {{order}}) - 1 AS INTEGER) AS cell
FROM (SELECT DISTINCT {{columns}} FROM {{stints}});

-- name: last_if_null
{{column}} NULLS LAST;

-- name: text
coalesce(CAST({{column}} AS VARCHAR), 'NULL');

-- name: same
stints.{{column}} IS NOT DISTINCT FROM cells.{{column}};

-- name: count
SELECT count(*) FROM {{table}};

-- name: cell_texts
SELECT {{texts}} FROM {{cells}} ORDER BY cell;

-- name: one_trait
CASE
    WHEN min({{column}}) <> max({{column}}) THEN error(concat(
        'twoway_sql: ', {{label}}, ' has several values for the ', {{unit}}, ' ', {{id}},
        ', such as ', min({{column}}), ' and ', max({{column}}), '. A trait must not change: ',
        'give each ', {{unit}}, ' one value, or use cells.'
    ))
    ELSE min({{column}})
END AS {{column}};

-- name: units
-- The workers or the firms, numbered, with the number of their combination of traits.
SELECT
    *,
    CAST(row_number() OVER (ORDER BY {{id}}) - 1 AS INTEGER) AS {{number}},
    CAST({{trait}} AS INTEGER) AS trait
FROM (
    SELECT {{id}}, max(horizon) AS horizon {{traits}}
    FROM {{stints}}
    WHERE {{id}} IS NOT NULL
    GROUP BY {{id}}
);

-- name: trait_number
dense_rank() OVER (ORDER BY {{order}}) - 1;

-- name: traits
SELECT trait FROM {{table}} ORDER BY {{number}};

-- name: trait_labels
SELECT DISTINCT trait, concat_ws(', ', {{texts}}) FROM {{table}} ORDER BY trait;

-- name: exact_sum
-- Of numbers up to 1. Whole numbers add up to the same in any order, and doubles do not.
coalesce(CAST(sum(CAST({{value}} * 1152921504606846976 AS BIGINT)) AS DOUBLE), 0)
    / 1152921504606846976;

-- name: runs
-- Along unbroken stints at one firm and in one cell, the last period less the periods so far is
-- constant.
SELECT
    worker_number, coalesce(firm_number, {{no_firm}}) AS firm_number, cell, first, last,
    workers.horizon, rows, total, squares
FROM (
    SELECT
        worker, firm, cell, min(first) AS first, max(last) AS last,
        CAST(count(wage) AS DOUBLE) AS rows,
        {{> lpr/records.exact_sum value=wage}} AS total,
        {{> lpr/records.exact_sum value=wage*wage}} AS squares
    FROM (
        SELECT
            worker, firm, cell, first, last, (outcome - {{low}}) / {{spread}} - 0.5 AS wage,
            last - sum(last - first + 1) OVER (
                PARTITION BY worker, firm, cell ORDER BY first ROWS UNBOUNDED PRECEDING
            ) AS run
        FROM {{stints}} AS stints JOIN {{cells}} AS cells ON {{same_cell}}
    )
    GROUP BY worker, firm, cell, run
)
JOIN {{workers}} AS workers USING (worker)
LEFT JOIN {{firms}} USING (firm);

-- name: one_cell
SELECT CAST(0 AS INTEGER) AS cell;

-- name: pieces
-- The runs in jobs, and the runs out of work, in which gaps and rows with no firm are alike.
SELECT
    worker_number, first, firm_number, cell, CAST(last - first + 1 AS DOUBLE) AS periods, rows,
    total, squares
FROM {{runs}}
WHERE firm_number <> {{no_firm}}
UNION ALL
SELECT worker_number, min(first), {{no_firm}}, cell, max(last) - min(first) + 1, 0, 0, 0
FROM (
    SELECT *, last - sum(last - first + 1) OVER (PARTITION BY worker_number, cell ORDER BY first) AS run
    FROM (
        SELECT
            worker_number, cell,
            CASE WHEN firm_number = {{no_firm}} THEN first ELSE last + 1 END AS first,
            until AS last
        FROM (
            SELECT *, coalesce(
                lead(first) OVER (PARTITION BY worker_number ORDER BY first) - 1, horizon
            ) AS until
            FROM {{runs}}
        )
    )
    WHERE last >= first
)
GROUP BY worker_number, cell, run;

-- name: ordered_pieces
SELECT worker_number AS worker, firm_number AS firm, cell, periods, rows, total, squares
FROM {{pieces}}
ORDER BY worker_number, first;

-- name: stored_classes
-- Numbered from zero, and -1 for a firm that the fit lacks. Ids are compared as text,
-- so that 01 does not match 1.
SELECT firm_number, CASE
    WHEN firm_class IS NULL THEN -1
    ELSE dense_rank() OVER (ORDER BY firm_class NULLS LAST) - 1
END AS given
FROM {{firms}} AS ours
LEFT JOIN {{stored}} AS theirs ON CAST(ours.firm AS VARCHAR) = CAST(theirs.firm AS VARCHAR);

-- name: given
SELECT given FROM {{given}} ORDER BY firm_number;
