-- The event-study form of the records (Bonhomme et al., 2022, appendix A): one row for each pair
-- of consecutive spells. Outcomes are less `centre`, and firms and movers are their numbers.

-- name: placed
-- Gives movers' matches or spells consecutive places, in the order of each career.
SELECT *, row_number() OVER (ORDER BY mover_number, first_position) AS place FROM {{spells}};

-- name: matches
WITH sums AS (
    SELECT
        mover_number, firm_number, CAST(count(*) AS INTEGER) AS rows, {{total_weight}} AS weight,
        sum({{weight}} * {{net}}) AS total, sum({{weight}} * {{net}} * {{net}}) AS squares,
        sum({{weight}} * position) / {{total_weight}} AS middle,
        min(position) AS first_position, max(position) AS last_position
    FROM {{records}}
    JOIN {{movers}} USING (worker) JOIN {{firms}} USING (firm) JOIN {{calendar}} USING (period)
    GROUP BY ALL
)
{{> panel/moves.placed spells=sums}};

-- name: match_units
SELECT mover_number AS mover, firm_number AS firm, rows, weight, total, squares
FROM {{matches}}
ORDER BY place;

-- name: consecutive
-- A spell between two moves is in both, and its rows and weight are shared between them.
SELECT
    mover_number, origin.firm_number AS from_firm, destination.firm_number AS to_firm,
    origin.total / origin.weight AS from_outcome,
    destination.total / destination.weight AS to_outcome,
    origin.rows / CASE WHEN origin.place = first_place THEN 1 ELSE 2 END AS from_rows,
    destination.rows / CASE WHEN destination.place = last_place THEN 1 ELSE 2 END AS to_rows,
    origin.weight / CASE WHEN origin.place = first_place THEN 1 ELSE 2 END AS from_weight,
    destination.weight / CASE WHEN destination.place = last_place THEN 1 ELSE 2 END AS to_weight,
    destination.middle - origin.middle AS elapsed,
    destination.first_position < origin.last_position AS interleaved
FROM (
    SELECT mover_number, min(place) AS first_place, max(place) AS last_place
    FROM {{spells}}
    GROUP BY mover_number
)
JOIN {{spells}} AS origin USING (mover_number)
JOIN (SELECT * EXCLUDE (mover_number) FROM {{spells}}) AS destination
    ON destination.place = origin.place + 1
WHERE origin.place < last_place;

-- name: moves
-- A match is a spell unless the worker left and came back, and then it overlaps the next match.
-- Only those few workers' rows are put in order.
WITH matches AS NOT MATERIALIZED (SELECT * FROM {{matches}}),
by_match AS MATERIALIZED ({{> panel/moves.consecutive spells=matches}}),
returners AS MATERIALIZED (SELECT DISTINCT mover_number FROM by_match WHERE interleaved),
their_rows AS (
    SELECT
        mover_number AS worker, firm_number AS firm, period, {{net}} AS net,
        CAST({{weight}} AS DOUBLE) AS weight
    FROM {{records}}
    JOIN (SELECT * FROM {{movers}} JOIN returners USING (mover_number)) USING (worker)
    JOIN {{firms}} USING (firm)
),
their_sums AS (
    SELECT
        worker AS mover_number, min(firm) AS firm_number, count(*) AS rows,
        sum(weight) AS weight, sum(weight * net) AS total,
        sum(weight * position) / sum(weight) AS middle,
        min(position) AS first_position, max(position) AS last_position
    FROM (
        SELECT *, {{> panel/rules.run_number starts=moved}} AS spell
        FROM ({{> panel/rules.changes records=their_rows}})
    )
    GROUP BY worker, spell
),
their_spells AS MATERIALIZED ({{> panel/moves.placed spells=their_sums}})
SELECT * EXCLUDE (interleaved), false AS returned
FROM by_match
WHERE mover_number NOT IN (FROM returners)
UNION ALL
SELECT * EXCLUDE (interleaved), true FROM ({{> panel/moves.consecutive spells=their_spells}});

-- name: in_sample
SELECT move.* REPLACE (origin.firm_number AS from_firm, destination.firm_number AS to_firm)
FROM {{moves}} AS move
JOIN {{kept_movers}} USING (mover_number)
JOIN {{firms}} AS origin ON origin.former_number = from_firm
JOIN {{firms}} AS destination ON destination.former_number = to_firm;
