-- name: groups
SELECT {{keys}}, row_number() OVER (ORDER BY {{keys}}) AS group_number
FROM (SELECT DISTINCT {{keys}} FROM {{records}} LIMIT {{most}});

-- name: group_names
SELECT group_number, CAST(COLUMNS(* EXCLUDE (group_number)) AS VARCHAR)
FROM {{groups}}
ORDER BY group_number;

-- name: in_group
({{keys}}) IN (SELECT {{keys}} FROM {{groups}} WHERE group_number = {{number}});

-- name: windows
-- Each window starts at a period of the data, and ends no later than their last.
SELECT
    opening.position,
    CAST(opening.period AS VARCHAR),
    CAST(arg_max(closing.period, closing.position) AS VARCHAR)
FROM {{calendar}} AS opening
JOIN {{calendar}} AS closing
    ON closing.position BETWEEN opening.position AND opening.position + {{length}} - 1
WHERE opening.position + {{length}} - 1 <= (SELECT max(position) FROM {{calendar}})
GROUP BY opening.position, opening.period
ORDER BY opening.position;

-- name: in_window
period IN (
    SELECT period FROM {{calendar}} WHERE position BETWEEN {{first}} AND {{first}} + {{length}} - 1
);

-- name: rows
SELECT * FROM {{records}} WHERE {{condition}};

-- name: labelled
SELECT *, {{label}} AS subsample FROM ({{query}});

-- name: append
INSERT INTO {{table}} {{> panel/subsamples.labelled}};
