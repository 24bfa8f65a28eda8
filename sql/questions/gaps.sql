-- What each group's own fit needs to be compared with the others'.

-- name: other_than_flags
SELECT count(*), min(baseline) FROM {{records}} WHERE baseline NOT IN (0, 1);

-- name: with_common
SELECT {{kept}}, controls AS common FROM {{records}};

-- name: in_several_groups
SELECT count(*) FROM (SELECT worker FROM {{records}} GROUP BY worker HAVING count(DISTINCT trait) > 1);

-- name: group_firms
SELECT everyone.firm_number AS number, baseline, outcome, controls
FROM (
    SELECT
        firm,
        sum(CASE WHEN baseline = 1 THEN {{weight}} ELSE 0 END * CAST(1 AS DOUBLE)) AS baseline,
        sum({{weight}} * (outcome - {{origin}})) AS outcome,
        sum({{weight}} * {{common}}) AS controls
    FROM {{records}}
    GROUP BY firm
) AS sums
JOIN {{all_firms}} AS everyone USING (firm)
ORDER BY everyone.firm_number;

-- name: baseline_workers
SELECT count(DISTINCT worker) FROM {{records}} WHERE baseline = 1;

-- name: firm_effects
SELECT level AS trait_value, firm, effect
FROM {{effects}} JOIN {{levels}} USING (level_number) JOIN {{all_firms}} USING (firm_number)
ORDER BY level_number, firm_number;

-- name: members
SELECT worker FROM {{records}} GROUP BY worker;

-- name: loaded
sum(loading * {{value}});

-- name: column_sums
SELECT side, place, sum(loading) AS size {{sums}}
FROM (SELECT *, {{level}} AS place FROM ({{rows}}) AS loaded {{joins}}) AS placed
GROUP BY side, place;

-- name: rows_by_level
SELECT record.*, level_number AS side, CAST({{weight}} AS DOUBLE) AS loading
FROM {{records}} AS record JOIN {{levels}} ON level = trait;

-- name: careers_by_level
-- All of a worker's rows count for each level, by the part of the career that is spent there.
SELECT record.*, level_number AS side, {{weight}} * part AS loading
FROM {{records}} AS record
JOIN (
    SELECT worker, trait AS level, total / sum(total) OVER (PARTITION BY worker) AS part
    FROM (SELECT worker, trait, {{total_weight}} AS total FROM {{records}} GROUP BY worker, trait)
) AS parts USING (worker)
JOIN {{levels}} USING (level);

-- name: rows_of_group
SELECT *, 0 AS side, CAST({{weight}} AS DOUBLE) AS loading
FROM {{records}}
WHERE {{> questions/cells.at_level value=trait}}
    AND worker IN (SELECT worker FROM {{members}})
    AND firm IN (SELECT firm FROM {{firms}} JOIN {{shared}} USING (firm_number));
