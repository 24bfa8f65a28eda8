-- The cross-products of the controls as sums in SQL, for records that may not leave their engine.
-- An entry is a row's `place` among the columns of one block, with its `value` there.

-- name: entry
SELECT
    worker, firm_number, CAST({{weight}} AS DOUBLE) AS weight, CAST({{place}} AS INTEGER) AS place,
    CAST({{value}} AS DOUBLE) AS value {{more}}
FROM {{records}};

-- name: product
sum(CAST({{weight}} * {{left}} * {{right}} AS DOUBLE));

-- name: by_levels
GROUP BY {{levels}};

-- name: gram
SELECT {{columns}} FROM {{records}} {{grouping}};

-- name: at_level
CASE WHEN {{level}} = {{number}} THEN {{value}} ELSE 0 END;

-- name: matches
SELECT hash(worker) AS career, * EXCLUDE (worker)
FROM (
    SELECT worker, firm_number, {{total_weight}} AS weight {{sums}}
    FROM {{records}}
    GROUP BY worker, firm_number
)
ORDER BY worker, firm_number;

-- name: net_column
{{column}} - part_{{k}} AS net_{{k}};

-- name: worker_score
sum(row_weight * rest * net_{{k}})
    - sum(row_weight * net_{{k}}) * (sum(row_weight * rest) / sum(row_weight)) AS score_{{k}};

-- name: score_product
sum(score_{{a}} * score_{{b}});

-- name: worker_score_products
SELECT {{products}}
FROM (
    SELECT worker {{scores}}
    FROM (
        SELECT worker, CAST({{weight}} AS DOUBLE) AS row_weight, {{rest}} - firm_value AS rest {{nets}}
        FROM {{records}} JOIN {{firm_parts}} USING (firm_number)
    )
    GROUP BY worker
);

-- name: lengths
SELECT worker, firm_number, length, sum(length) OVER (PARTITION BY worker) AS career
FROM (SELECT worker, firm_number, {{total_weight}} AS length FROM {{records}} GROUP BY worker, firm_number);

-- name: shares
SELECT worker, place, total, total / career AS mean
FROM (SELECT worker, place, sum(weight * value) AS total FROM ({{entries}}) GROUP BY worker, place)
JOIN (SELECT worker, {{total_weight}} AS career FROM {{records}} GROUP BY worker) USING (worker);

-- name: sums
SELECT place, sum(weight * value) AS total, sum(weight) AS weight FROM ({{entries}}) GROUP BY place;

-- name: between
SELECT one.place AS low, other.place AS high, sum(one.total * other.mean) AS total
FROM {{shares}} AS one JOIN {{shares}} AS other ON one.worker = other.worker
WHERE one.place <= other.place
GROUP BY low, high;

-- name: by_firm
SELECT firm_number AS low, place AS high, sum(total) AS total
FROM (
    SELECT firm_number, place, weight * value AS total
    FROM ({{entries}}) JOIN {{lengths}} USING (worker, firm_number)
    WHERE length < career
    UNION ALL
    SELECT firm_number, place, -length * mean FROM {{lengths}} JOIN {{shares}} USING (worker)
    WHERE length < career
)
GROUP BY low, high;

-- name: scored
-- A score is a row's weight times its residual.
SELECT *, row_weight * (
    rest - sum(row_weight * rest) OVER (PARTITION BY worker) / sum(row_weight) OVER (PARTITION BY worker)
) AS score, min(firm_number) OVER (PARTITION BY worker) < max(firm_number) OVER (PARTITION BY worker) AS moves
FROM (
    SELECT *, CAST({{weight}} AS DOUBLE) AS row_weight, {{rest}} - firm_value AS rest
    FROM {{records}} JOIN {{firm_parts}} USING (firm_number)
);

-- name: scores
-- Places number the columns, and after them the firms.
SELECT worker, firm_number, place, score * value AS value FROM ({{entries}})
UNION ALL
SELECT worker, firm_number, CAST(firm_number + {{columns}} AS INTEGER), score FROM {{scored}} WHERE moves;

-- name: of_worker_means
-- The scores of a worker add up to zero, and so do those of a stayer's match.
SELECT worker, firm_number, place, -score * mean AS value
FROM (
    SELECT worker, firm_number, sum(score) AS score FROM {{scored}} WHERE moves
    GROUP BY worker, firm_number
)
JOIN (
    SELECT worker, place, mean FROM {{shares}} WHERE place < {{columns}}
    UNION ALL
    SELECT worker, CAST(firm_number + {{columns}} AS INTEGER), length / career FROM {{lengths}}
) USING (worker);

-- name: firm_scores
SELECT firm_number AS low, place AS high, sum(value) AS total FROM ({{entries}}) GROUP BY low, high;

-- name: cluster_scores
SELECT {{cluster}}, place, sum(value) AS value FROM ({{entries}}) GROUP BY {{cluster}}, place;

-- name: score_products
SELECT one.place AS low, other.place AS high, sum(one.value * other.value) AS total
FROM {{cluster_scores}} AS one JOIN {{cluster_scores}} AS other USING ({{cluster}})
WHERE one.place <= other.place
GROUP BY low, high;
