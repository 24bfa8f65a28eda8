-- What k-means needs of each firm.

-- name: drop_movers
DELETE FROM {{records}} WHERE worker IN (SELECT worker FROM {{careers}} WHERE mover);

-- name: drop_firms_without
DELETE FROM {{records}} WHERE firm NOT IN (SELECT firm FROM {{records}} WHERE {{known}});

-- name: slice
CAST(least(floor(({{net}} / {{spread}} + 1) * 2000), 4000) AS SMALLINT);

-- name: quantiles
-- Exact, without sorting all rows: count them in narrow slices of the outcome's range, and sort
-- only the slices that hold a quantile. Number k of them is the row at which the weight
-- reaches n k / (points + 1), a little less so that rounding never decides a tie.
WITH slices AS (
    SELECT slice, rows, sum(rows) OVER (ORDER BY slice) - rows AS earlier, sum(rows) OVER () AS n
    FROM (SELECT {{> classes/moments.slice}} AS slice, {{total_weight}} AS rows FROM {{records}} GROUP BY slice)
),
wanted AS MATERIALIZED (
    SELECT k, slice, n * k / ({{points}} + 1) * (1 - 1e-13) - earlier AS rank
    FROM slices, range(1, {{points}} + 1) AS numbers(k)
    WHERE rank > 0 AND rank <= rows
),
sorted AS (
    SELECT slice, outcome, sum(sum(weight)) OVER (PARTITION BY slice ORDER BY outcome) AS reached
    FROM (SELECT outcome, {{weight}} AS weight, {{> classes/moments.slice}} AS slice FROM {{records}})
    WHERE slice IN (SELECT slice FROM wanted)
    GROUP BY slice, outcome
)
SELECT min(outcome) FROM wanted JOIN sorted USING (slice) WHERE reached >= rank GROUP BY k ORDER BY k;

-- name: bin
-- One comparison of the binary search for the first quantile that a row does not exceed.
CASE WHEN outcome <= {{quantile}} THEN {{below}} ELSE {{above}} END;

-- name: histograms
-- Counts by firm and bin are the firm's cdf in differences, and cost one aggregate, not one a point.
SELECT
    CAST(firm_number AS BIGINT) * {{bins}} + {{bin}} AS cell, {{total_weight}} AS rows,
    sum({{weight}} * {{net}}) AS total
FROM {{records}} JOIN {{firms}} USING (firm)
GROUP BY cell;

-- name: firm_means
SELECT avg({{column}}) FILTER (isfinite({{column}})) AS mean
FROM {{records}} JOIN {{firms}} USING (firm)
GROUP BY firm_number
ORDER BY firm_number;

-- name: given
SELECT firm_number, dense_rank() OVER (ORDER BY label) - 1 AS given_number, label
FROM (
    SELECT firm, CASE
        WHEN min(given) <> max(given) THEN error(concat(
            'twoway_sql: given has several values for the firm ', firm, ', such as ', min(given),
            ' and ', max(given), '. Give each firm one, for example with mode(x) OVER ',
            '(PARTITION BY firm).'
        ))
        ELSE min(given)
    END AS label
    FROM {{records}}
    WHERE {{> panel/rules.known id=given}}
    GROUP BY firm
)
JOIN {{firms}} USING (firm);

-- name: given_numbers
SELECT given_number FROM {{given}} ORDER BY firm_number;

-- name: drop_unclassed
DELETE FROM {{records}} WHERE firm NOT IN (SELECT firm FROM {{stored}});

-- name: stored_classes
SELECT firm_class FROM {{firms}} JOIN {{stored}} USING (firm) ORDER BY firm_number;

-- name: firm_classes
SELECT firm, firm_class FROM {{firms}} JOIN {{classes}} USING (firm_number) ORDER BY firm_number;
