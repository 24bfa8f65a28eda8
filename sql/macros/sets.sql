-- The rows that `akm` uses, as single queries that need no Python. `connected_set` and
-- `leave_out_set`, at the end, are the macros' bodies; the steps before them are lists of their
-- common table expressions. The sets are exact: no step has a chance of error.

-- name: key_type
-- Never evaluated: it has the id's type, but BLOB for text and BOOLEAN for a bare NULL. The
-- struct spares any text inside other types.
struct_extract(replace_type(
    replace_type({'__twoway_id': {{id}} }, {'__twoway_id': NULL}, {'__twoway_id': true}),
    {'__twoway_id': CAST('' AS VARCHAR)},
    {'__twoway_id': CAST('' AS BLOB)}
), '__twoway_id');

-- name: key
-- Text is compared as bytes, so that `a` is not `A` under any collation.
CASE
    WHEN typeof({{id}}) = 'VARCHAR'
        THEN cast_to_type(encode(CAST({{id}} AS VARCHAR)), {{> macros/sets.key_type}})
    ELSE cast_to_type({{id}}, {{> macros/sets.key_type}})
END;

-- name: records
-- The input is read once, as a view need not give the same rows twice. Its columns travel in one
-- struct, where they cannot be mistaken for ours.
__twoway_input(no_period, no_outcome, record, worker, firm, period, outcome) AS (
    -- The first two are used only if the input has no columns of those names.
    SELECT
        CAST(NULL AS ENUM('__twoway_absent')) AS period,
        CAST('0' AS VARCHAR) AS outcome,
        struct_pack(*COLUMNS(*)),
        {{worker}}, {{firm}}, {{period}}, {{outcome}}
    FROM {{data}} AS __twoway_data
),
__twoway_values AS (
    SELECT
        record, worker, firm, period,
        typeof(period) NOT IN (typeof(NULL), 'ENUM(''__twoway_absent'')') AS dated,
        CASE
            WHEN typeof(outcome) = 'VARCHAR' OR typeof(outcome) LIKE 'ENUM%'
                THEN {{> inputs/sources.text_as_number value=outcome label='outcome' advice=''}}
            ELSE CAST(outcome AS DOUBLE)
        END AS number
    FROM __twoway_input
),
__twoway_records(record, worker, firm, period, outcome, dated) AS MATERIALIZED (
    SELECT
        record,
        {{> macros/sets.key id=worker}},
        {{> macros/sets.key id=firm}},
        {{> macros/sets.key id=period}},
        number,
        dated
    FROM __twoway_values
    WHERE {{> panel/rules.known id=worker}}
        AND {{> panel/rules.known id=firm}}
        AND (NOT dated OR {{> panel/rules.known id=period}})
        AND {{> panel/rules.finite value=number}}
);

-- name: careers
-- Rule 1, then one row for each worker with the smallest firm as `home`, and the movers' other
-- firms. Only workers who may have a period twice go through the window that finds main jobs.
{{> macros/sets.records}},
__twoway_period_bits AS (
    SELECT period, {{> panel/rules.period_bit}} AS bit
    FROM (SELECT DISTINCT period FROM __twoway_records WHERE dated)
),
__twoway_raw_careers AS MATERIALIZED (
    SELECT
        worker, min(firm) AS home, min(firm) <> max(firm) AS moves, count(*) AS rows,
        coalesce({{> panel/rules.may_repeat}}, false) AS may_repeat
    FROM __twoway_records LEFT JOIN __twoway_period_bits USING (period)
    GROUP BY worker
),
__twoway_main_jobs AS MATERIALIZED (
    SELECT record, worker, firm
    FROM __twoway_records
    WHERE worker IN (SELECT worker FROM __twoway_raw_careers WHERE may_repeat)
    QUALIFY {{> panel/rules.job_rank main_job=outcome tie_breaks=,record}} = 1
),
__twoway_careers AS NOT MATERIALIZED (
    SELECT worker, home, moves, rows, may_repeat FROM __twoway_raw_careers WHERE NOT may_repeat
    UNION ALL
    SELECT worker, min(firm), min(firm) <> max(firm), count(*), true
    FROM __twoway_main_jobs
    GROUP BY worker
),
__twoway_moves AS (
    SELECT worker, home, firm
    FROM (
        SELECT worker, firm, false AS may_repeat FROM __twoway_records
        UNION ALL
        SELECT worker, firm, true FROM __twoway_main_jobs
    )
    JOIN (FROM __twoway_careers WHERE moves) USING (worker, may_repeat)
    WHERE firm <> home
);

-- name: rows_in_set
-- The main jobs at `__twoway_kept_firms`, but for those of `__twoway_dropped_workers`.
SELECT record.*
FROM (
    SELECT record
    FROM (
        SELECT record, worker, firm
        FROM __twoway_records
        WHERE worker NOT IN (SELECT worker FROM __twoway_raw_careers WHERE may_repeat)
        UNION ALL
        FROM __twoway_main_jobs
    )
    -- IS TRUE stops DuckDB from building its hash table of the records, which it underestimates.
    WHERE (firm IN (FROM __twoway_kept_firms)) IS TRUE
        AND worker NOT IN (FROM __twoway_dropped_workers)
    UNION ALL
    -- Adds no row. It runs the check even when DuckDB sees that the input is empty.
    SELECT NULL FROM __twoway_check WHERE NOT passed
);

-- name: has_movers
-- Over the careers: true, or an error.
CASE
    WHEN count(*) = 0 THEN error(concat(
        'twoway_sql: No rows are left: the data have none, or each has a missing worker, firm, ',
        'period or outcome. Check those columns.'
    ))
    WHEN NOT bool_or(moves) THEN error(concat(
        'twoway_sql: There are no movers: each of the ', format('{:,}', count(*)), ' workers has ',
        'one firm, so no two firms are connected. Use more periods, and check that worker ids ',
        'follow people from firm to firm.'
    ))
    ELSE true
END;

-- name: largest
-- Of `nodes` (root, firms, rows), the component with most firms, then most rows. Firms are
-- numbered in the order of their ids, so the smallest root holds the smallest firm.
SELECT root FROM {{nodes}} GROUP BY root ORDER BY sum(firms) DESC, sum(rows) DESC, root ASC LIMIT 1;

-- name: firms
-- Numbers all firms. The rows of each of the `careers` are counted at its home.
SELECT firm, row_number() OVER (ORDER BY firm ASC) AS node, CAST(sum(rows) AS BIGINT) AS rows
FROM (SELECT home AS firm, rows FROM {{careers}} UNION ALL SELECT firm, 0 FROM __twoway_pairs)
GROUP BY firm;

-- name: safe_groups
-- (node, root): groups of firms that no pruning can separate, each under its first firm. Movers
-- between exactly two groups are dealt into two halves. Groups that are connected in each half
-- survive the loss of any one mover, and no mover on those paths is ever a cut, so they merge.
-- This only makes the graph smaller: neither the deal nor when it stops can change the set.
WITH RECURSIVE __twoway_grouping(node, root, pass, worthwhile) AS (
    SELECT node, node, 0, true FROM __twoway_firms
    UNION ALL (
        WITH __twoway_ties AS (
            SELECT one, other, count(*) AS movers, min(pass) AS pass
            FROM (
                SELECT min(root) AS one, max(root) AS other, min(pass) AS pass
                FROM (
                    SELECT DISTINCT mover, root, pass
                    FROM __twoway_firm_links JOIN __twoway_grouping ON node = firm
                    WHERE worthwhile
                )
                GROUP BY mover
                HAVING count(*) = 2
            )
            GROUP BY one, other
        ),
        -- Each half has its own copy of the nodes: the even numbers, or the odd.
        __twoway_halves AS (
            SELECT 2 * one + half AS one, 2 * other + half AS other, 0 AS edge
            FROM __twoway_ties, (VALUES (0), (1)) AS halves(half)
            WHERE movers > 1 OR hash(hash(one, other, pass)) % 2 = half
        ),
        __twoway_sides AS MATERIALIZED ({{> macros/graph.components edges=__twoway_halves}})
        SELECT node, merged, pass + 1, sum(CAST(node = root AND root <> merged AS INTEGER)) OVER ()
            > 0.05 * sum(CAST(node = root AS INTEGER)) OVER ()
        FROM (
            SELECT member.node, member.root, pass, min(member.root) OVER (
                PARTITION BY coalesce(even.root, 2 * member.root),
                    coalesce(odd.root, 2 * member.root + 1)
            ) AS merged
            FROM __twoway_grouping AS member
            LEFT JOIN __twoway_sides AS even ON even.node = 2 * member.root
            LEFT JOIN __twoway_sides AS odd ON odd.node = 2 * member.root + 1
            WHERE worthwhile
        )
    )
)
SELECT node, root FROM __twoway_grouping WHERE NOT worthwhile;

-- name: pruning
-- The nodes of `__twoway_nodes` that rule 2 keeps. Each round starts from the nodes that the last
-- did not mark as cuts, keeps their largest component, and marks its cuts.
WITH RECURSIVE __twoway_rounds(node, firms, rows, cut, finished) AS (
    SELECT node, firms, rows, false, false FROM __twoway_nodes
    UNION ALL (
        WITH __twoway_alive AS MATERIALIZED (
            SELECT node, firms, rows FROM __twoway_rounds WHERE NOT cut AND NOT finished
        ),
        __twoway_live_links AS (
            SELECT mover AS one, firm AS other, link AS edge
            FROM __twoway_links
            WHERE mover IN (SELECT node FROM __twoway_alive)
        ),
        __twoway_forest AS MATERIALIZED ({{> macros/graph.forest edges=__twoway_live_links}}),
        __twoway_placed AS MATERIALIZED (
            SELECT node, firms, rows, coalesce(root, node) AS root
            FROM __twoway_alive
            LEFT JOIN ({{> macros/graph.roots parents=__twoway_forest}}) USING (node)
        ),
        __twoway_kept AS MATERIALIZED (
            FROM __twoway_placed WHERE root IN ({{> macros/sets.largest nodes=__twoway_placed}})
        ),
        __twoway_kept_links AS MATERIALIZED (
            FROM __twoway_links WHERE mover IN (SELECT node FROM __twoway_kept)
        ),
        __twoway_tree AS (
            SELECT mover, firm
            FROM __twoway_kept_links
            WHERE link IN (SELECT edge FROM __twoway_forest)
        ),
        __twoway_cuts AS MATERIALIZED (
            {{> macros/graph.cut_movers links=__twoway_kept_links tree=__twoway_tree}}
        )
        SELECT node, firms, rows, mover IS NOT NULL, count(mover) OVER () = 0
        FROM __twoway_kept LEFT JOIN __twoway_cuts ON mover = node
    )
)
SELECT node, firms FROM __twoway_rounds WHERE finished;

-- name: connected_set
WITH {{> macros/sets.careers}},
__twoway_pairs AS MATERIALIZED (SELECT DISTINCT home, firm FROM __twoway_moves),
__twoway_firms AS MATERIALIZED ({{> macros/sets.firms careers=__twoway_careers}}),
__twoway_edges AS (
    SELECT origin.node AS one, destination.node AS other, 0 AS edge
    FROM __twoway_pairs AS pair
    JOIN __twoway_firms AS origin ON origin.firm = pair.home
    JOIN __twoway_firms AS destination ON destination.firm = pair.firm
),
__twoway_placed AS MATERIALIZED (
    SELECT firm, 1 AS firms, rows, coalesce(root, node) AS root
    FROM __twoway_firms
    LEFT JOIN ({{> macros/graph.components edges=__twoway_edges}}) USING (node)
),
__twoway_check AS MATERIALIZED (
    SELECT {{> macros/sets.has_movers}} AS passed FROM __twoway_careers
),
__twoway_kept_firms AS MATERIALIZED (
    SELECT firm
    FROM __twoway_placed, __twoway_check
    WHERE passed AND root IN ({{> macros/sets.largest nodes=__twoway_placed}})
),
__twoway_dropped_workers AS (SELECT worker FROM __twoway_careers WHERE false)
{{> macros/sets.rows_in_set}};

-- name: leave_out_set
WITH {{> macros/sets.careers}},
__twoway_stayers AS NOT MATERIALIZED (FROM __twoway_careers WHERE NOT moves),
__twoway_pairs AS MATERIALIZED (
    SELECT DISTINCT worker, firm FROM __twoway_moves
    UNION ALL
    SELECT worker, home FROM __twoway_careers WHERE moves
),
__twoway_firms AS MATERIALIZED ({{> macros/sets.firms careers=__twoway_stayers}}),
__twoway_movers AS MATERIALIZED (
    -- Movers are numbered after the firms, so that the root of a component is a firm.
    SELECT
        worker, rows,
        (SELECT count(*) FROM __twoway_firms) + row_number() OVER () AS mover
    FROM __twoway_careers
    WHERE moves
),
__twoway_firm_links AS MATERIALIZED (
    SELECT mover, node AS firm
    FROM __twoway_pairs JOIN __twoway_movers USING (worker) JOIN __twoway_firms USING (firm)
),
__twoway_groups AS MATERIALIZED ({{> macros/sets.safe_groups}}),
__twoway_group_links AS MATERIALIZED (
    SELECT DISTINCT mover, root FROM __twoway_firm_links JOIN __twoway_groups ON node = firm
),
__twoway_places AS MATERIALIZED (
    -- A mover whose firms are all in one group shares its fate, and needs no node.
    SELECT worker, rows, node
    FROM __twoway_movers
    JOIN (
        SELECT mover, if(count(*) = 1, min(root), mover) AS node
        FROM __twoway_group_links
        GROUP BY mover
    ) USING (mover)
),
__twoway_nodes AS MATERIALIZED (
    -- The smaller graph: groups of firms, which stand where firms stood, and movers between them.
    SELECT node, CAST(sum(firms) AS BIGINT) AS firms, CAST(sum(rows) AS BIGINT) AS rows
    FROM (
        SELECT root AS node, 1 AS firms, rows FROM __twoway_groups JOIN __twoway_firms USING (node)
        UNION ALL
        SELECT node, 0, rows FROM __twoway_places
    )
    GROUP BY node
),
__twoway_links AS MATERIALIZED (
    SELECT mover, root AS firm, row_number() OVER () AS link
    FROM __twoway_group_links
    WHERE mover IN (SELECT node FROM __twoway_nodes)
),
__twoway_survivors AS MATERIALIZED ({{> macros/sets.pruning}}),
__twoway_check AS MATERIALIZED (
    SELECT CASE
        WHEN NOT {{> macros/sets.has_movers}} THEN false
        WHEN (SELECT sum(firms) FROM __twoway_survivors) >= 2 THEN true
        ELSE error(concat(
            'twoway_sql: The leave-out set is empty: the connected firms depend on single ',
            'movers, and only one firm is left after pruning those. Use more periods or a ',
            'larger region, or twoway_connected_set.'
        ))
    END AS passed
    FROM __twoway_careers
),
__twoway_kept_firms AS MATERIALIZED (
    SELECT firm
    FROM __twoway_firms JOIN __twoway_groups USING (node), __twoway_check
    WHERE passed AND root IN (SELECT node FROM __twoway_survivors)
),
__twoway_dropped_workers AS MATERIALIZED (
    SELECT worker FROM __twoway_places ANTI JOIN __twoway_survivors USING (node)
    UNION ALL
    SELECT worker FROM __twoway_stayers WHERE rows = 1
)
{{> macros/sets.rows_in_set}};
