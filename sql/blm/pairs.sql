-- The sample of the static models with `lag`: every pair of a worker's rows that far apart.

-- name: pairs
SELECT
    before.worker, before.position AS start,
    before.period AS first_period, after.period AS last_period,
    before.firm AS first_firm, after.firm AS last_firm, after.spell AS last_spell,
    before.outcome AS first_outcome, after.outcome AS last_outcome
FROM (SELECT * FROM {{records}} JOIN {{calendar}} USING (period)) AS before
JOIN (SELECT * FROM {{records}} JOIN {{calendar}} USING (period)) AS after
    ON after.worker = before.worker AND after.position = before.position + {{lag}};

-- name: counts
SELECT
    count(*),
    count(*) FILTER (first_firm <> last_firm),
    -- Pairs that overlap can show the same move.
    count(DISTINCT (worker, last_spell)) FILTER (first_firm <> last_firm)
FROM {{pairs}};

-- name: drop_pairs_without_stayers
DELETE FROM {{pairs}}
WHERE first_firm NOT IN (SELECT first_firm FROM {{pairs}} WHERE first_firm = last_firm)
    OR last_firm NOT IN (SELECT first_firm FROM {{pairs}} WHERE first_firm = last_firm);

-- name: drop_unpaired
DELETE FROM {{records}}
WHERE rowid IN (
    SELECT rowid
    FROM {{records}}
    ANTI JOIN (
        SELECT worker, first_period AS period FROM {{pairs}}
        UNION ALL
        SELECT worker, last_period FROM {{pairs}}
    ) USING (worker, period)
);

-- name: histories
-- Every pair of periods gets the same two means, or growth over time would look like worker types.
-- Rounding keeps the order in which threads add from reaching the results.
WITH means AS (
    SELECT
        start,
        round((avg(first_outcome) - (SELECT avg(first_outcome) FROM {{pairs}})) / {{spread}}, 7) AS first_gap,
        round((avg(last_outcome) - (SELECT avg(last_outcome) FROM {{pairs}})) / {{spread}}, 7) AS last_gap
    FROM {{pairs}}
    GROUP BY start
)
SELECT
    worker, start, before.firm_number AS origin, after.firm_number AS destination,
    first_outcome - first_gap * {{spread}} AS y0, last_outcome - last_gap * {{spread}} AS y1
FROM {{pairs}}
JOIN means USING (start)
JOIN {{firms}} AS before ON before.firm = first_firm
JOIN {{firms}} AS after ON after.firm = last_firm;

-- name: stayers_before
SELECT firm, y0 AS outcome
FROM {{histories}} JOIN {{firms}} ON firm_number = origin
WHERE origin = destination;

-- name: places
SELECT period, position AS place FROM {{calendar}};

-- name: worker_types
-- From the pair of periods that leaves the least doubt.
SELECT worker, worker_type, probability
FROM {{workers}} JOIN {{posteriors}} USING (worker_number)
QUALIFY row_number() OVER (PARTITION BY worker ORDER BY probability DESC, start) = 1
ORDER BY worker_number;
