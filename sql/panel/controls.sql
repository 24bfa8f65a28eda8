-- The specification: numbering levels, handing rows to the kernels, and the fitted controls.

-- name: levels
SELECT *, CAST(row_number() OVER (ORDER BY {{factors}}) - 1 AS INTEGER) AS level_number
FROM (SELECT DISTINCT {{factors}} FROM {{records}});

-- name: text
CAST({{value}} AS VARCHAR);

-- name: text_or_none
coalesce(CAST({{value}} AS VARCHAR), '');

-- name: level_names
SELECT {{texts}} FROM {{levels}} ORDER BY level_number;

-- name: join_levels
JOIN (SELECT {{factors}}, level_number AS {{level}} FROM {{levels}}) AS {{alias}} USING ({{factors}});

-- name: totals
SELECT {{sums}} FROM {{records}};

-- name: ranges
avg({{value}}), min({{value}}), max({{value}});

-- name: product
avg({{left}} * {{right}});

-- name: is_single
-- Whole numbers are exact in any precision that holds them.
CASE WHEN max(abs({{value}} - round({{value}}))) > 0 AND max(abs(
    {{value}} - CAST(CAST(least(greatest({{value}}, -1e30), 1e30) AS FLOAT) AS DOUBLE)
)) = 0 THEN 1 ELSE 0 END;

-- name: numbered
SELECT {{kept}}, firm_number {{levels}}
FROM {{records}} JOIN {{firms}} USING (firm) {{joins}}
ORDER BY worker {{order}};

-- name: rows
-- The hash only has to tell each worker from the next, whatever the type of the ids.
SELECT hash(worker) AS career, CAST({{weight}} AS DOUBLE) AS weight {{columns}}
FROM {{records}} {{order}};

-- name: hash
hash({{fields}});

-- name: hashes
SELECT {{hash}} AS hash FROM {{table}} ORDER BY {{order}};

-- name: careers
-- As `panel/records.careers`, from sums that kernels made.
SELECT
    worker, firm, mover = 1 AS mover, sums.rows, sums.weight, squared_weights, total, squares,
    false AS may_repeat
FROM (SELECT worker, firm, rowid AS first_row FROM {{records}}) JOIN {{sums}} AS sums USING (first_row);

-- name: keeps_order
SELECT current_setting('preserve_insertion_order');

-- name: of_level
list_extract({{effects}}, {{level}} + 1);

-- name: join_effects
JOIN {{effects}} USING ({{level}});

-- name: with_controls
SELECT {{kept}}, {{sum}} AS controls FROM {{records}} {{joins}};

-- name: mean_net
SELECT sum({{weight}} * (outcome - controls)) / {{total_weight}} FROM {{records}};

-- name: level_effects
SELECT {{term}} AS term, concat_ws('#', {{texts}}) AS level, effect
FROM {{levels}} JOIN {{effects}} USING (level_number)
ORDER BY level_number;

-- name: moments
-- By firm: of the fitted controls about their mean, and of the net outcome.
SELECT weight, fitted, fitted_squares, products, net_squares
FROM (
    SELECT
        firm, {{total_weight}} AS weight, sum({{weight}} * gap) AS fitted,
        sum({{weight}} * gap * gap) AS fitted_squares, sum({{weight}} * gap * net) AS products,
        sum({{weight}} * net * net) AS net_squares
    FROM (SELECT *, controls - {{middle}} AS gap, {{net}} AS net FROM {{records}})
    GROUP BY firm
)
JOIN {{firms}} USING (firm)
ORDER BY firm_number;

-- name: moments_by_match
-- For `panel/records.match_sums`, so that a warehouse makes both in one pass.
, sum({{weight}} * (controls - {{middle}})) AS fitted,
sum({{weight}} * (controls - {{middle}}) * (controls - {{middle}})) AS fitted_squares,
sum({{weight}} * (controls - {{middle}}) * {{net}}) AS products;

-- name: moments_of_matches
SELECT
    sum(weight) AS weight, sum(fitted) AS fitted, sum(fitted_squares) AS fitted_squares,
    sum(products) AS products, sum(squares) AS net_squares
FROM {{match_sums}} JOIN {{firms}} USING (firm)
GROUP BY firm_number
ORDER BY firm_number;

-- name: censored
-- Single precision, or a logarithm taken elsewhere, can leave a coded value just below its code.
coalesce(outcome >= top_code - 2e-7 * abs(top_code) - 1e-12, false);

-- name: limit
CASE WHEN {{> panel/controls.censored}} THEN top_code - {{centre}} ELSE CAST('NaN' AS DOUBLE) END;

-- name: count_censored
SELECT
    count(*) FILTER ({{> panel/controls.censored}}), count(*) FILTER (outcome > top_code + {{slack}}),
    min(top_code), max(outcome)
FROM {{records}};

-- name: imputed
SELECT {{kept}}, coalesce(drawn + {{centre}}, outcome) AS outcome, drawn IS NOT NULL AS censored
FROM {{records}} AS record
LEFT JOIN {{draws}} ON drawn_row = record.rowid - (SELECT min(rowid) FROM {{records}})
ORDER BY worker;
