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
