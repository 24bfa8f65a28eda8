-- Storing a simulated panel. Arrays have no NULL and no dates.

-- name: panel
SELECT {{columns}} FROM {{panel}};

-- name: id
CAST(nullif({{column}}, 0) AS BIGINT);

-- name: number
nullif({{column}}, CAST('NaN' AS DOUBLE));

-- name: day
DATE '1970-01-01' + CAST({{column}} AS INTEGER);

-- name: counts
SELECT
    sum(rows), count(*), (SELECT count(DISTINCT firm) FROM {{panel}} WHERE firm > 0),
    count(*) FILTER (mover)
FROM (
    SELECT count(*) AS rows, min(nullif(firm, 0)) <> max(firm) AS mover
    FROM {{panel}}
    GROUP BY worker
);
