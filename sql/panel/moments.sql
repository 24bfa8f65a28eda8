-- The cross-products of the controls as sums in SQL, for records that may not leave their engine.
-- A row's `term_f` is the indicator that it sets, or -1. Its `value_a` is a numeric control or the
-- outcome, and `gap_a` is that less the worker's mean.

-- name: lowest
min({{value}}) OVER (PARTITION BY worker);

-- name: gap
-- Measured from the lowest value, a control that is constant gives exact zeros.
{{value}} - {{lowest}} - sum(weight * ({{value}} - {{lowest}})) OVER (PARTITION BY worker) / career;

-- name: design
SELECT worker, firm_number, weight, career, moves {{kept}} {{gaps}}
FROM (
    SELECT
        *, sum(weight) OVER (PARTITION BY worker) AS career,
        min(firm_number) OVER (PARTITION BY worker) < max(firm_number) OVER (PARTITION BY worker) AS moves
        {{lowest}}
    FROM (
        SELECT worker, firm_number, CAST({{weight}} AS DOUBLE) AS weight {{columns}}
        FROM {{records}} AS record JOIN {{firms}} USING (firm) {{joins}}
    )
);

-- name: product
sum(weight * {{left}} * {{right}});

-- name: totals
SELECT {{sums}} FROM {{design}};

-- name: by_firm
SELECT firm_number {{sums}} FROM {{design}} WHERE moves GROUP BY firm_number;

-- name: of_factor
SELECT *, {{term}} AS term FROM {{design}} WHERE {{term}} >= 0;

-- name: by_term
SELECT term, sum(weight) AS weight {{sums}} FROM ({{indicators}}) GROUP BY term;

-- name: of_two_factors
SELECT {{left}} AS low, {{right}} AS high, weight FROM {{design}} WHERE {{left}} >= 0 AND {{right}} >= 0;

-- name: shares
SELECT worker, term, sum(weight) AS weight, sum(weight) / min(career) AS share
FROM ({{indicators}})
GROUP BY worker, term;

-- name: term_products
-- What rows with two indicators add, less what the workers' means take away.
SELECT low, high, sum(weight) AS total
FROM (
    SELECT one.term AS low, other.term AS high, -one.weight * other.share AS weight
    FROM {{shares}} AS one JOIN {{shares}} AS other ON one.worker = other.worker
    WHERE one.term <= other.term
    {{crossed}}
)
GROUP BY low, high;

-- name: firm_terms
SELECT firm_number, term, sum(weight) AS total
FROM (
    SELECT firm_number, term, weight FROM ({{indicators}}) WHERE moves
    UNION ALL
    SELECT firm_number, term, -length * share
    FROM (
        SELECT worker, firm_number, sum(weight) AS length FROM {{design}} WHERE moves
        GROUP BY worker, firm_number
    )
    JOIN {{shares}} USING (worker)
)
GROUP BY firm_number, term;

-- name: term_effect
list_extract({{effects}}, {{term}} + 2);

-- name: scored
-- A score is a row's weight times its residual.
SELECT *, weight * (
    {{numeric}} + rest - sum(weight * rest) OVER (PARTITION BY worker) / career
) AS score
FROM (
    SELECT *, {{categorical}} - firm_value AS rest
    FROM {{design}} JOIN {{firm_parts}} USING (firm_number)
);

-- name: entry
-- Places number the terms, and after them the firms.
SELECT worker, firm_number, CAST({{place}} AS INTEGER) AS place, {{value}} AS value
FROM {{scored}}
WHERE {{counts}};

-- name: of_worker_means
-- The scores of a worker add up to zero, and so do those of a stayer's match.
SELECT worker, firm_number, place, -score * share AS value
FROM (
    SELECT worker, firm_number, sum(score) AS score FROM {{scored}} WHERE moves
    GROUP BY worker, firm_number
)
JOIN (
    SELECT worker, place, sum(value) AS share FROM ({{means}}) GROUP BY worker, place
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

-- name: matches
SELECT count(*) FROM (SELECT DISTINCT worker, firm_number FROM {{design}});
