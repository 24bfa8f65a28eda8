-- What leaves the database to find the connected sets: the movers' units, and counts by firm.
-- Firms and movers are numbered in the order of their ids, so random draws do not depend on the
-- order of the rows.

-- name: movers
SELECT worker, CAST(row_number() OVER (ORDER BY worker) - 1 AS INTEGER) AS mover_number
FROM {{careers}}
WHERE mover;

-- name: mover_rows
SELECT CAST(sum(rows) AS BIGINT) FROM {{careers}} WHERE mover;

-- name: count_units
SELECT count(*)
FROM (
    SELECT DISTINCT worker, firm {{unit_key}}
    FROM {{records}}
    WHERE worker IN (SELECT worker FROM {{careers}} WHERE mover)
);

-- name: units
SELECT
    mover_number AS mover,
    firm_number AS firm,
    CAST(count(*) AS INTEGER) AS rows,
    {{total_weight}} AS weight,
    sum({{weight}} * {{net}}) AS total,
    sum({{weight}} * {{net}} * {{net}}) AS squares
FROM {{records}} JOIN {{movers}} USING (worker) JOIN {{firms}} USING (firm)
GROUP BY mover_number, firm_number {{unit_key}}
ORDER BY mover_number, firm_number {{unit_key}};

-- name: matches_as_units
SELECT
    mover_number AS mover, firm_number AS firm, CAST(rows AS INTEGER) AS rows, weight, total, squares
FROM {{match_sums}} JOIN {{movers}} USING (worker) JOIN {{firms}} USING (firm)
ORDER BY mover_number, firm_number;

-- name: rows_as_units
SELECT
    mover_number AS mover,
    firm_number AS firm,
    1 AS rows,
    CAST({{weight}} AS DOUBLE) AS weight,
    {{weight}} * {{net}} AS total,
    {{weight}} * {{net}} * {{net}} AS squares
FROM {{records}} AS record JOIN {{movers}} USING (worker) JOIN {{firms}} USING (firm)
ORDER BY mover_number, firm_number {{unit_key}};

-- name: stayer_counts
SELECT
    CAST(coalesce(rows, 0) AS BIGINT) AS rows,
    coalesce(workers, 0) AS workers,
    coalesce(single_rows, 0) AS single_rows
FROM {{firms}}
LEFT JOIN (
    SELECT firm, sum(rows) AS rows, count(*) AS workers, count(*) FILTER (rows = 1) AS single_rows
    FROM {{careers}}
    WHERE NOT mover
    GROUP BY firm
) USING (firm)
ORDER BY firm_number;

-- name: members
-- The workers of the estimation sample.
SELECT worker
FROM {{careers}} JOIN {{firms}} USING (firm) JOIN {{kept_firms}} USING (firm_number)
WHERE NOT mover AND rows >= {{fewest_rows}}
UNION ALL
SELECT worker FROM {{movers}} JOIN {{kept_movers}} USING (mover_number);

-- name: renumbered_firms
SELECT
    firm, firm_number AS former_number,
    CAST(row_number() OVER (ORDER BY former_number) - 1 AS INTEGER) AS firm_number
FROM {{firms}} JOIN {{kept_firms}} USING (firm_number);
