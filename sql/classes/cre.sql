-- The group moments of the random-effects model. `classes` gives each firm's `class_number`.

-- name: classed_moves
-- In estimation a move or a stayer counts once, whatever its length: `n` is the mean of the user's
-- weights over its rows. Event weights already add up to that.
SELECT
    move.*, origin.class_number AS origin, destination.class_number AS destination,
    (from_weight + to_weight) / CASE WHEN {{by_event}} THEN 1 ELSE from_rows + to_rows END AS n
FROM {{moves}} AS move
JOIN {{classes}} AS origin ON origin.firm_number = from_firm
JOIN {{classes}} AS destination ON destination.firm_number = to_firm;

-- name: without_growth
-- Both spells as they would be midway between them.
SELECT
    mover_number, returned, from_firm, to_firm, from_rows, to_rows, from_weight, to_weight, elapsed,
    from_outcome + ({{gain}} + {{rate}} * elapsed) / 2 AS from_outcome,
    to_outcome - ({{gain}} + {{rate}} * elapsed) / 2 AS to_outcome
FROM {{moves}};

-- name: cells
SELECT
    origin,
    destination,
    sum(n) AS moves,
    sum(n * from_outcome) / sum(n) AS before,
    sum(n * to_outcome) / sum(n) AS after,
    sum(n * (to_outcome - from_outcome) * (to_outcome - from_outcome)) / sum(n) AS squared_change,
    sum(from_weight) AS weight_before,
    sum(to_weight) AS weight_after,
    sum(n * elapsed) / sum(n) AS elapsed,
    sum(n * elapsed * elapsed) / sum(n) AS squared_elapsed,
    sum(n * elapsed * (to_outcome - from_outcome)) / sum(n) AS change_by_elapsed
FROM ({{> classes/cre.classed_moves}})
GROUP BY ALL
ORDER BY origin, destination;

-- name: stayers
SELECT
    firm_number, sum(n) AS workers, sum(n * total / weight) AS total, sum(weight) AS weight,
    sum(n * total * total / weight / weight) AS squares
FROM (SELECT *, weight / CASE WHEN {{by_event}} THEN 1 ELSE rows END AS n FROM {{careers}})
JOIN {{firms}} USING (firm)
WHERE NOT mover AND rows >= {{fewest_rows}}
GROUP BY firm_number;

-- name: stayer_sums
SELECT coalesce(sum(weight), 0) AS weight, coalesce(sum(total) / sum(workers), 0) AS mean
FROM {{classes}} LEFT JOIN {{stayers}} USING (firm_number)
GROUP BY class_number
ORDER BY class_number;

-- name: person_year_variance
SELECT
    sum({{weight}} * {{net}} * {{net}}) / {{total_weight}}
    - (sum({{weight}} * {{net}}) / {{total_weight}}) ** 2
FROM {{records}};

-- name: event_variance
SELECT sum(squares) / sum(weight) - (sum(total) / sum(weight)) ** 2
FROM (
    SELECT weight, total, squares FROM {{stayers}}
    UNION ALL
    SELECT
        from_weight + to_weight, from_weight * from_outcome + to_weight * to_outcome,
        from_weight * from_outcome ** 2 + to_weight * to_outcome ** 2
    FROM {{moves}}
);

-- name: pair_terms
-- Over all ordered pairs of a group's rows, a product of two sums is the sum of the products.
{{sign}} * sum(n) * sum(n) AS pairs,
{{sign}} * sum(change) * sum(change) AS changes,
{{sign}} * sum(change) * sum(level) AS change_and_level;

-- name: pairs
-- The fields of udfs.classes.components.Pairs. Each move is seen from both its firms. The pairs that
-- count share that firm and the direction, but neither the worker nor what is at the other end:
-- the class if `by_class`, and otherwise the firm. They are all pairs, less those that share the
-- other end, less those that share the worker, plus those that share both. Only a worker who
-- came back to a firm can leave or join it twice; for the others the last two cancel. With
-- `by_moves`, the pairs of one firm and direction weigh as much together as its moves do.
WITH residuals AS (
    SELECT
        mover_number, returned, from_firm, to_firm, origin, destination, n,
        n * (from_outcome - mean_before) AS before, n * (to_outcome - mean_after) AS after
    FROM ({{> classes/cre.classed_moves}}) JOIN {{cell_means}} USING (origin, destination)
    WHERE NOT {{by_class}} OR origin <> destination
),
ends AS NOT MATERIALIZED (
    SELECT
        mover_number, returned, from_firm AS firm_number, false AS joins, n,
        CASE WHEN {{by_class}} THEN destination ELSE to_firm END AS other,
        before - after AS change, after AS level
    FROM residuals
    UNION ALL
    SELECT
        mover_number, returned, to_firm, true, n,
        CASE WHEN {{by_class}} THEN origin ELSE from_firm END, after - before, before
    FROM residuals
),
by_other AS (
    SELECT firm_number, joins, sum(n) AS n, sum(change) AS change, sum(level) AS level
    FROM ends
    GROUP BY firm_number, joins, other
),
by_side AS MATERIALIZED (
    SELECT
        firm_number, joins, sum(n) AS moves, sum(change) AS total_change,
        sum(n) * sum(n) - sum(n * n) AS pairs,
        sum(change) * sum(change) - sum(change * change) AS changes,
        sum(change) * sum(level) - sum(change * level) AS change_and_level
    FROM by_other
    GROUP BY firm_number, joins
),
returns AS MATERIALIZED (SELECT * FROM ends WHERE returned),
mover_pairs AS (
    SELECT
        firm_number, sum(pairs) AS pairs, sum(changes) AS changes,
        sum(change_and_level) AS change_and_level,
        CASE WHEN {{by_moves}} THEN sum(moves) / sum(pairs) ELSE 1 END AS weight
    FROM (
        SELECT firm_number, joins, moves, pairs, changes, change_and_level FROM by_side
        UNION ALL
        SELECT firm_number, joins, 0, {{> classes/cre.pair_terms sign=-1}}
        FROM returns GROUP BY firm_number, joins, mover_number
        UNION ALL
        SELECT firm_number, joins, 0, {{> classes/cre.pair_terms sign=1}}
        FROM returns GROUP BY firm_number, joins, mover_number, other
    )
    GROUP BY firm_number, joins
    -- With weights, the pairs of a firm that has none cancel only up to rounding.
    HAVING sum(pairs) > 1e-12 * sum(moves) * sum(moves)
),
by_firm AS (
    SELECT
        firm_number, sum(weight * pairs) AS pairs, sum(weight * changes) AS changes,
        sum(weight * change_and_level) AS change_and_level
    FROM mover_pairs
    GROUP BY firm_number
),
of_movers AS (
    SELECT
        class_number, sum(pairs) AS movers, sum(changes) AS changes,
        sum(change_and_level) AS change_and_level, sum(pairs * pairs) AS squared_movers,
        sum(pairs * changes) AS movers_by_changes, sum(changes * changes) AS squared_changes
    FROM by_firm JOIN {{classes}} USING (firm_number)
    GROUP BY class_number
),
of_stayers AS (
    SELECT
        class_number, sum(weight * workers * moves) AS stayers,
        sum(weight * (total - workers * stayer_mean) * total_change) AS stayer_and_change
    FROM by_side
    JOIN (
        SELECT firm_number, workers, total, CASE WHEN {{by_moves}} THEN 1 / workers ELSE 1 END AS weight
        FROM {{stayers}}
    ) USING (firm_number)
    JOIN {{classes}} USING (firm_number)
    JOIN {{class_means}} USING (class_number)
    GROUP BY class_number
)
SELECT
    coalesce(movers, 0) AS movers, coalesce(changes, 0) AS changes,
    coalesce(change_and_level, 0) AS change_and_level, coalesce(stayers, 0) AS stayers,
    coalesce(stayer_and_change, 0) AS stayer_and_change,
    coalesce(squared_movers, 0) AS squared_movers,
    coalesce(movers_by_changes, 0) AS movers_by_changes,
    coalesce(squared_changes, 0) AS squared_changes
FROM {{class_means}} LEFT JOIN of_movers USING (class_number) LEFT JOIN of_stayers USING (class_number)
ORDER BY class_number;

-- name: former_numbers
SELECT former_number FROM {{firms}} ORDER BY firm_number;

-- name: changes
SELECT from_firm AS origin, to_firm AS destination, to_outcome - from_outcome AS change
FROM {{moves}}
ORDER BY ALL;

-- name: firm_sizes
SELECT sum(weight) AS size
FROM (
    SELECT firm_number, weight FROM {{stayers}}
    UNION ALL
    SELECT from_firm, from_weight FROM {{moves}}
    UNION ALL
    SELECT to_firm, to_weight FROM {{moves}}
)
GROUP BY firm_number
ORDER BY firm_number;
