-- The samples of the limited-mobility experiment.

-- name: busy_firms
SELECT firm
FROM {{records}}
WHERE worker IN (SELECT worker FROM {{careers}} WHERE mover)
GROUP BY firm
HAVING count(DISTINCT worker) >= {{fewest}};

-- name: keep_busy_firms
DELETE FROM {{records}} WHERE firm NOT IN (SELECT firm FROM ({{> studies/thinning.busy_firms}}));

-- name: first_firms
SELECT firm_number
FROM (
    SELECT *, row_number() OVER (PARTITION BY mover_number ORDER BY first_position) AS place
    FROM (
        SELECT mover_number, firm_number, min(position) AS first_position
        FROM {{records}}
        JOIN {{all_movers}} USING (worker) JOIN {{firms}} USING (firm) JOIN {{calendar}} USING (period)
        GROUP BY mover_number, firm_number
    )
)
WHERE place = 1
ORDER BY mover_number;

-- name: turns
-- Each mover with their place, from 0 to 1, in the order in which movers are added.
SELECT worker, turn FROM {{all_movers}} JOIN {{mover_turns}} USING (mover_number);

-- name: is_kept
worker NOT IN (SELECT worker FROM {{turns}} WHERE turn >= {{share}});

-- name: at_fixed_firms
firm IN (SELECT firm FROM {{fixed_firms}});

-- name: fixed_firms
SELECT firm FROM {{firms}} JOIN {{kept_firms}} USING (firm_number);
