-- name: classes
-- Table 1 of Bonhomme, Lamadon and Manresa (2018). A firm's size is its distinct workers.
WITH labelled AS (
    SELECT worker, firm_number, firm_class, outcome
    FROM {{records}} JOIN {{firms}} USING (firm) JOIN {{classes}} USING (firm_number)
),
by_firm AS (
    SELECT
        firm_class, firm_number, count(DISTINCT worker) AS size, count(*) AS rows,
        avg(outcome) AS mean, avg(outcome) - sum(sum(outcome)) OVER class / sum(count(*)) OVER class AS gap
    FROM labelled
    GROUP BY firm_class, firm_number
    WINDOW class AS (PARTITION BY firm_class)
),
of_firms AS (
    SELECT
        firm_class, count(*) AS firms, avg(size) AS mean_firm_size,
        count(*) FILTER (size >= 10) AS firms_over_10, count(*) FILTER (size >= 50) AS firms_over_50,
        sum(rows * mean) / sum(rows) AS mean, sum(rows * gap * gap) / sum(rows) AS var_between_firms
    FROM by_firm
    GROUP BY firm_class
),
of_rows AS (
    SELECT
        firm_class, count(*) AS rows, count(DISTINCT worker) AS workers,
        CASE WHEN min(gap) < max(gap) THEN avg(gap * gap) ELSE 0 END AS second,
        avg(gap * gap * gap) AS third, avg(gap * gap * gap * gap) AS fourth
    FROM (SELECT firm_class, worker, outcome - mean AS gap FROM labelled JOIN of_firms USING (firm_class))
    GROUP BY firm_class
)
SELECT
    firm_class, label, firms, workers, rows, mean_firm_size,
    firms_over_10 AS firms_of_10, firms_over_50 AS firms_of_50,
    mean AS mean_outcome, second AS var_outcome, var_between_firms,
    third / nullif(second ** 1.5, 0) AS skewness, fourth / nullif(second * second, 0) AS kurtosis
FROM of_firms JOIN of_rows USING (firm_class) LEFT JOIN ({{labels}}) USING (firm_class)
ORDER BY firm_class;

-- name: given_labels
SELECT firm_class, CAST(min(label) AS VARCHAR) AS label
FROM {{given}} JOIN {{classes}} USING (firm_number)
GROUP BY firm_class;

-- name: no_labels
SELECT 0 AS firm_class, CAST(NULL AS VARCHAR) AS label;

-- name: class_moves
SELECT
    origin.firm_class AS from_class,
    destination.firm_class AS to_class,
    count(*) AS moves,
    count(DISTINCT mover_number) AS workers,
    least(count(DISTINCT from_firm), count(DISTINCT to_firm)) AS firms,
    avg(from_outcome) AS from_mean,
    avg(to_outcome) AS to_mean
FROM {{named_moves}}
JOIN ({{> classes/moments.firm_classes}}) AS origin ON origin.firm = from_firm
JOIN ({{> classes/moments.firm_classes}}) AS destination ON destination.firm = to_firm
GROUP BY ALL
ORDER BY from_class, to_class;

-- name: named_moves
-- By the firms' own ids, which outlast their numbers.
SELECT
    mover_number, origin.firm AS from_firm, destination.firm AS to_firm,
    from_outcome + {{centre}} AS from_outcome, to_outcome + {{centre}} AS to_outcome
FROM {{moves}}
JOIN {{firms}} AS origin ON origin.firm_number = from_firm
JOIN {{firms}} AS destination ON destination.firm_number = to_firm;
