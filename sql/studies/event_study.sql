-- name: stayer_pay
-- Stayers alone set a firm's pay, so no mover's own outcome decides their group.
SELECT firm, sum(total) / sum(weight) AS pay FROM {{careers}} WHERE NOT mover GROUP BY firm;

-- name: fitted_pay
SELECT firm, effect AS pay FROM {{effects}};

-- name: firm_groups
-- Groups hold equal shares of the rows. Firms of equal pay go where the middle of their rows falls.
SELECT firm, CAST(1 + floor({{bins}} * (
    sum(rows) OVER (ORDER BY pay) - sum(rows) OVER (PARTITION BY pay) / 2
) / sum(rows) OVER ()) AS INTEGER) AS firm_group
FROM (SELECT firm, count(*) AS rows FROM {{records}} GROUP BY firm)
JOIN (SELECT firm, round(pay, 12) AS pay FROM ({{pay}})) USING (firm);

-- name: mover_rows
SELECT * FROM {{records}} WHERE worker IN (SELECT worker FROM {{careers}} WHERE mover);

-- name: runs
SELECT worker, firm, position, outcome, run, moved, after_gap
FROM ({{> panel/rules.unbroken_runs}});

-- name: job_groups
-- Each mover's row with the group of the others' mean outcome at the firm in that period. Groups
-- hold equal shares of a period's rows, so a trend in pay moves nobody up.
SELECT worker, position, job_group
FROM (
    SELECT worker, period, CAST(1 + floor({{bins}} * (
        count(*) OVER (PARTITION BY period ORDER BY pay)
        + rank() OVER (PARTITION BY period ORDER BY pay) - 1
    ) / (2 * CAST(count(*) OVER (PARTITION BY period) AS DOUBLE))) AS INTEGER) AS job_group
    FROM (
        -- Rounded, so that the order of a sum breaks no tie.
        SELECT worker, period, floor((total - {{net}}) / (rows - 1) / {{spread}} * 1e10 + 0.5) AS pay
        FROM {{records}}
        JOIN (
            SELECT firm, period, sum({{net}}) AS total, count(*) AS rows
            FROM {{records}}
            GROUP BY firm, period
            HAVING count(*) > 1
        ) AS firms USING (firm, period)
    ) AS paid
) AS ranked
JOIN {{calendar}} USING (period)
WHERE worker IN (SELECT worker FROM {{careers}} WHERE mover);

-- name: moves
SELECT
    worker, firm, previous_firm, first_position AS arrival,
    direct_move AND length >= {{after}} AND previous_length >= {{before}} AS long_enough
FROM (
    SELECT *, lag(firm) OVER career AS previous_firm, lag(length) OVER career AS previous_length
    FROM ({{> panel/rules.run_ends}})
    WINDOW career AS (PARTITION BY worker ORDER BY run)
) AS run
WHERE firm <> previous_firm;

-- name: moves_by_firm
SELECT
    worker, arrival, long_enough, origins.firm_group AS origin,
    destinations.firm_group AS destination
FROM ({{> studies/event_study.moves}}) AS move
LEFT JOIN {{groups}} AS origins ON origins.firm = previous_firm
LEFT JOIN {{groups}} AS destinations ON destinations.firm = move.firm;

-- name: moves_by_job
SELECT
    move.worker, arrival, long_enough, origins.job_group AS origin,
    destinations.job_group AS destination
FROM ({{> studies/event_study.moves}}) AS move
LEFT JOIN {{groups}} AS origins ON origins.worker = move.worker AND origins.position = arrival - 1
LEFT JOIN {{groups}} AS destinations
    ON destinations.worker = move.worker AND destinations.position = arrival;

-- name: counts
SELECT
    count(*),
    count(*) FILTER (long_enough),
    count(*) FILTER (long_enough AND origin IS NOT NULL AND destination IS NOT NULL)
FROM {{moves}};

-- name: means
SELECT
    origin,
    destination,
    CAST(position - arrival AS INTEGER) AS event_time,
    avg(outcome) AS mean,
    stddev_samp(outcome) / sqrt(count(*)) AS std_error,
    count(*) AS moves,
    count(DISTINCT worker) AS workers,
    min(count(DISTINCT firm)) OVER (PARTITION BY origin, destination) AS firms
FROM {{moves}} JOIN {{runs}} USING (worker)
WHERE long_enough AND origin IS NOT NULL AND destination IS NOT NULL
    AND position - arrival BETWEEN -{{before}} AND {{after}} - 1
GROUP BY origin, destination, event_time
ORDER BY origin, destination, event_time;
