-- Reading the records once, and applying the rules to that copy.

-- name: records
-- With each worker's rows together, every later step that groups or joins by worker is quicker
-- by more than the sort costs. No result depends on the order.
SELECT * FROM {{relation}} ORDER BY 1;

-- name: unsorted
SELECT * FROM {{relation}};

-- name: census
SELECT
    (SELECT count(*) FROM {{records}}),
    count(*),
    avg(outcome),
    min(outcome),
    max(outcome)
FROM {{records}}
WHERE {{usable}};

-- name: tally
-- One pass gives the census, the periods, each one's highest outcome, and what lacks a covariate.
SELECT
    period, usable, count(*) AS rows, sum(outcome) AS total, min(outcome) AS low, max(outcome) AS top,
    max(lacks) AS lacks
FROM (SELECT period, usable, lacks, CASE WHEN usable THEN outcome END AS outcome FROM (
    SELECT
        {{period}} AS period, {{usable}} AS usable, outcome,
        CASE WHEN {{complete}} THEN 0 ELSE 1 END AS lacks
    FROM {{records}}
))
GROUP BY period, usable;

-- name: any_lacks
SELECT max(lacks) = 1 FROM {{tally}} WHERE usable;

-- name: census_of_tally
SELECT
    coalesce(sum(rows), 0), coalesce(sum(rows) FILTER (usable), 0),
    sum(total ORDER BY period) / sum(rows) FILTER (usable), min(low), max(top)
FROM {{tally}};

-- name: tops
SELECT period AS top_period, period, rows, top FROM {{tally}} WHERE usable;

-- name: extremes
SELECT min({{value}}), max({{value}}), count(*) FILTER ({{value}} < 0) FROM {{records}} WHERE {{usable}};

-- name: failures
SELECT {{counts}} FROM {{records}};

-- name: drop_unusable
DELETE FROM {{records}} WHERE NOT ({{usable}});

-- name: quick_counts
SELECT
    sum(rows), count(worker), (SELECT count(DISTINCT firm) FROM {{records}}),
    count(worker) FILTER (mover)
FROM (
    SELECT worker, count(*) AS rows, min(firm) <> max(firm) AS mover
    FROM {{records}}
    GROUP BY worker
);

-- name: period_bits
SELECT period, {{> panel/rules.period_bit}} AS bit
FROM (SELECT DISTINCT period FROM {{records}});

-- name: careers
-- One row for each worker, which is all that is needed of a stayer.
SELECT
    worker,
    min(firm) AS firm,
    min(firm) <> max(firm) AS mover,
    count(*) AS rows,
    {{total_weight}} AS weight,
    {{squared_weights}} AS squared_weights,
    sum({{weight}} * {{net}}) AS total,
    sum({{weight}} * {{net}} * {{net}}) AS squares,
    {{repeats}} AS may_repeat
FROM {{records}} {{join_bits}}
GROUP BY worker;

-- name: match_sums
-- In place of `careers`, where a pass over the rows is dear.
SELECT
    worker, firm, count(*) AS rows, {{total_weight}} AS weight, {{squared_weights}} AS squared_weights,
    sum({{weight}} * {{net}}) AS total, sum({{weight}} * {{net}} * {{net}}) AS squares, {{bits}} AS bit
    {{more}}
FROM {{records}} {{join_bits}}
GROUP BY worker, firm;

-- name: careers_of_matches
SELECT
    worker, min(firm) AS firm, count(*) > 1 AS mover, CAST(sum(rows) AS BIGINT) AS rows,
    sum(weight) AS weight, sum(squared_weights) AS squared_weights, sum(total) AS total,
    sum(squares) AS squares, {{repeats}} AS may_repeat
FROM {{match_sums}}
GROUP BY worker;

-- name: repeats_in_matches
bit_count(bit_or(bit)) < sum(rows);

-- name: any_repeats
SELECT bool_or(may_repeat) FROM {{careers}};

-- name: join_bits
JOIN {{period_bits}} USING (period);

-- name: firms
SELECT firm, CAST(row_number() OVER (ORDER BY firm) - 1 AS INTEGER) AS firm_number
FROM (SELECT DISTINCT firm FROM {{records}});

-- name: counts
SELECT coalesce(sum(rows), 0), count(*), (SELECT count(*) FROM {{firms}}), count(*) FILTER (mover)
FROM {{careers}};

-- name: drop_side_jobs
DELETE FROM {{records}}
WHERE rowid IN (
    SELECT rowid
    FROM {{records}}
    WHERE worker IN (SELECT worker FROM {{careers}} WHERE may_repeat)
    QUALIFY {{> panel/rules.job_rank}} > 1
);

-- name: longest_stretches
-- A move across a gap cuts a career in two. The part with most rows stays, or else the first.
SELECT {{kept}}
FROM (
    SELECT *, count(*) OVER (PARTITION BY worker, stretch) AS length
    FROM (
        SELECT *, {{> panel/rules.run_number starts=cuts}} AS stretch
        FROM (SELECT *, moved AND after_gap AS cuts FROM ({{> panel/rules.changes}}))
    )
)
QUALIFY rank() OVER (PARTITION BY worker ORDER BY length DESC, stretch) = 1;

-- name: with_spells
SELECT {{kept}}, {{> panel/rules.run_number starts=moved}} AS spell
FROM ({{> panel/rules.changes}});

-- name: with_event_weights
-- A move counts once, half for the spell before it and half for the one after; a stayer counts
-- once. A spell's count is shared by its rows.
SELECT
    {{kept}},
    {{weight}} / count(*) OVER (PARTITION BY worker, spell) * CASE
        WHEN max(spell) OVER (PARTITION BY worker) = 1 THEN 1
        WHEN spell IN (1, max(spell) OVER (PARTITION BY worker)) THEN 0.5
        ELSE 1
    END AS weight
FROM {{records}};

-- name: keep_members
-- Most workers are members, so the others make the smaller list to look up.
DELETE FROM {{records}}
WHERE worker IN (
    SELECT worker FROM {{careers}}
    WHERE NOT mover AND (rows < {{fewest_rows}} OR firm NOT IN (
        SELECT firm FROM {{firms}} JOIN {{kept_firms}} USING (firm_number)
    ))
    UNION ALL
    SELECT worker FROM {{movers}} WHERE mover_number NOT IN (FROM {{kept_movers}})
);

-- name: drop_short_careers
DELETE FROM {{records}} WHERE worker IN (SELECT worker FROM {{careers}} WHERE rows < {{fewest}});

-- name: heaps
-- The rows at the highest outcome, and all rows, in each period.
SELECT count(*), min(rows), min(top)
FROM {{records}} JOIN (SELECT top_period, rows, top FROM {{tops}}) ON outcome = top AND {{period}} = top_period
GROUP BY top_period;

-- name: keep_periods
DELETE FROM {{records}} WHERE period NOT IN ({{periods}});

-- name: period_value
TRY_CAST({{text}} AS {{type}});

-- name: count_in_period
SELECT count(*) FROM {{records}} WHERE period = {{period}};

-- name: period_range
SELECT CAST(min(period) AS VARCHAR), CAST(max(period) AS VARCHAR) FROM {{records}};
