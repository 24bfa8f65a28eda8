-- name: firm_sums
-- One row for each firm, over the rows of the workers that `in_set` admits.
SELECT
    firm,
    sum(rows) AS rows,
    count(*) AS workers,
    count(*) FILTER (mover_number IS NOT NULL) AS movers,
    sum(total) AS total,
    sum(squares) AS squares
FROM {{matches}}
WHERE {{in_set}}
GROUP BY firm;

-- name: matches
SELECT worker, firm, mover_number, count(*) AS rows, sum({{net}}) AS total, sum({{net}} * {{net}}) AS squares
FROM {{records}} LEFT JOIN {{movers}} USING (worker)
GROUP BY ALL;

-- name: is_member
worker IN (SELECT worker FROM ({{> panel/network.members}}));

-- name: statistics
-- A quantile is the smallest number of movers that the firms of that share of workers do not exceed.
WITH firms AS (
    SELECT *, sum(workers) OVER (ORDER BY movers) / sum(workers) OVER () AS cumulative
    FROM ({{> studies/describe.firm_sums}})
),
sums AS (
    SELECT
        avg(movers) AS mean_movers,
        min(movers) FILTER (cumulative >= 0.1) AS low,
        min(movers) FILTER (cumulative >= 0.5) AS middle,
        min(movers) FILTER (cumulative >= 0.9) AS high,
        sum(total) / sum(rows) AS mean,
        sum(squares) / sum(rows) AS second,
        sum(total * total / rows) / sum(rows) AS between_firms
    FROM firms
)
SELECT
    mean_movers, low, middle, high, mean + {{centre}}, second - mean * mean,
    (between_firms - mean * mean) / nullif(second - mean * mean, 0)
FROM sums;
