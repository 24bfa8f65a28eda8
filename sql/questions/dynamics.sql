-- A firm in a block of periods is a firm of its own, with the id firm_number × blocks + block.

-- name: blocks
SELECT period, position, CAST(dense_rank() OVER (ORDER BY run) - 1 AS INTEGER) AS block_number
FROM (SELECT *, (position - min(position) OVER ()) // {{length}} AS run FROM {{calendar}});

-- name: block_names
SELECT block_number, arg_min(period, position) AS block, max(position) - min(position) + 1 AS span
FROM {{blocks}}
GROUP BY block_number;

-- name: spans
SELECT CAST(block AS VARCHAR), span FROM {{names}} ORDER BY block_number;

-- name: firm_blocks
SELECT {{kept}}, CAST(firm_number AS BIGINT) * {{count}} + block_number AS firm
FROM {{records}} JOIN {{firms}} USING (firm) JOIN {{blocks}} USING (period);

-- name: nodes
SELECT firm AS node FROM {{firms}} ORDER BY firm_number;

-- name: autocovariances
SELECT earlier.block AS first_block, later.block AS second_block, found.* EXCLUDE (first, second)
FROM ({{query}}) AS found
JOIN {{names}} AS earlier ON earlier.block_number = found.first
JOIN {{names}} AS later ON later.block_number = found.second
ORDER BY found.first, found.second, method DESC;

-- name: firm_effects
SELECT firm, block, effect
FROM {{effects}} JOIN {{all_firms}} USING (firm_number) JOIN {{names}} USING (block_number)
ORDER BY firm_number, block_number;
