-- What the firm classes leave of the firm effects (S3.4 of the supplement).

-- name: ends
-- Each move from both its ends: pay at this firm less pay at the other, beyond what classes give.
SELECT
    worker,
    CASE WHEN side = 1 THEN destination ELSE origin END AS firm_number,
    CASE WHEN side = 1 THEN origin ELSE destination END AS other,
    side * ({{change}} - expected) AS change
FROM {{histories}}
JOIN {{classes}} AS before ON before.firm_number = origin
JOIN {{classes}} AS after ON after.firm_number = destination
JOIN {{expected}} ON from_class = before.class_number AND to_class = after.class_number
CROSS JOIN (SELECT 1 AS side UNION ALL SELECT -1) AS sides
WHERE origin <> destination;

-- name: products
-- By firm, over ordered pairs of its moves that share neither the other firm nor the worker.
SELECT
    firm_number,
    CAST(max(moves) AS DOUBLE) AS moves,
    CAST(sum(sign * moves * moves) AS DOUBLE) AS pairs,
    sum(sign * total * total) AS products
FROM (
    SELECT firm_number, 1 AS sign, count(*) AS moves, sum(change) AS total
    FROM {{ends}} GROUP BY firm_number
    UNION ALL
    SELECT firm_number, -1, count(*), sum(change) FROM {{ends}} GROUP BY firm_number, other
    UNION ALL
    SELECT firm_number, -1, count(*), sum(change) FROM {{ends}} GROUP BY firm_number, worker
    UNION ALL
    SELECT firm_number, 1, count(*), sum(change) FROM {{ends}} GROUP BY firm_number, other, worker
) AS sums
GROUP BY firm_number
ORDER BY firm_number;

-- name: sizes
-- Each firm's workers before any move, and its stayers.
SELECT
    origin AS firm_number,
    count(DISTINCT CASE WHEN origin = destination THEN worker END) AS stayers,
    count(*) AS workers
FROM {{histories}}
GROUP BY origin
ORDER BY origin;

-- name: change_of_2
y1 - y0;

-- name: change_of_4
(y2 + y3 - y0 - y1) / 2;
