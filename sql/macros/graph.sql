-- Graph algorithms as queries. Nodes are whole numbers. Every recursion takes a number of steps
-- that is logarithmic in the size of the graph, so a long chain costs no more than a tight knot.

-- name: roots
-- For each node of `parents` (node, parent), the top of its tree. A step doubles the climb.
WITH RECURSIVE __twoway_climb(node, ancestor) AS (
    SELECT node, parent FROM {{parents}}
    UNION ALL
    SELECT below.node, coalesce(above.ancestor, below.ancestor)
    FROM __twoway_climb AS below
    LEFT JOIN __twoway_climb AS above ON above.node = below.ancestor
    QUALIFY count(above.node) OVER () > 0
)
-- Parents are smaller than their children.
SELECT node, min(ancestor) AS root FROM __twoway_climb GROUP BY node;

-- name: forest
-- A spanning forest of `edges` (one, other, edge), by Borůvka's method: each node joins its
-- smallest smaller neighbour, the trees so made become nodes, and so on. Two steps at least halve
-- the nodes that still have an edge. A row says that `node`, with all that had joined it, joined
-- `parent` by way of `edge`.
WITH RECURSIVE __twoway_contraction(high, low, edge, joined) AS (
    SELECT greatest(one, other), least(one, other), edge, false FROM {{edges}} WHERE one <> other
    UNION ALL (
        WITH __twoway_hooks AS MATERIALIZED (
            SELECT high AS node, min(low) AS parent, arg_min(edge, low) AS edge
            FROM __twoway_contraction
            WHERE NOT joined
            GROUP BY high
        ),
        __twoway_tops AS MATERIALIZED ({{> macros/graph.roots parents=__twoway_hooks}})
        SELECT node, parent, edge, true FROM __twoway_hooks
        UNION ALL
        SELECT greatest(one, other), least(one, other), min(edge), false
        FROM (
            SELECT upper.root AS one, coalesce(lower.root, low) AS other, edge
            FROM __twoway_contraction
            LEFT JOIN __twoway_tops AS upper ON upper.node = high
            LEFT JOIN __twoway_tops AS lower ON lower.node = low
            WHERE NOT joined
        )
        WHERE one <> other
        GROUP BY 1, 2
    )
)
SELECT high AS node, low AS parent, edge FROM __twoway_contraction WHERE joined;

-- name: components
-- (node, root): the smallest node of each node's component in `edges`. Roots have no row.
WITH __twoway_joins AS MATERIALIZED ({{> macros/graph.forest}})
FROM ({{> macros/graph.roots parents=__twoway_joins}});

-- name: subtrees
-- Hangs the `tree` (mover, firm) from one of its firms, and numbers it by a walk that goes down
-- and up every link. The nodes under a node are those with `first` between its first and last.
WITH RECURSIVE __twoway_arcs AS MATERIALIZED (
    -- Arcs 0 and 1 are the two directions of one link, and so on. The walk starts with arc 0.
    SELECT
        2 * link + back AS arc,
        if(back = 0, firm, mover) AS source,
        if(back = 0, mover, firm) AS target
    FROM (SELECT *, row_number() OVER (ORDER BY firm ASC, mover ASC) - 1 AS link FROM {{tree}}),
        (VALUES (0), (1)) AS directions(back)
),
__twoway_walk(arc, earlier, position, reach, arcs) AS (
    -- The walk leaves a node by the arc after the one by which it came. Following those pointers
    -- back, twice as far at each step, counts the arcs since the start.
    SELECT
        arc,
        CASE WHEN arc > 0 THEN xor(coalesce(lag(arc) OVER around, max(arc) OVER around), 1) END,
        CAST(arc > 0 AS BIGINT),
        CAST(1 AS BIGINT),
        count(*) OVER ()
    FROM __twoway_arcs
    WINDOW around AS (
        PARTITION BY source ORDER BY arc ASC ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
    )
    UNION ALL
    SELECT here.arc, there.earlier, here.position + coalesce(there.position, 0), 2 * here.reach,
        here.arcs
    FROM __twoway_walk AS here LEFT JOIN __twoway_walk AS there ON there.arc = here.earlier
    WHERE here.reach < here.arcs
)
SELECT
    arg_min(target, position) AS node,
    arg_min(source, position) AS parent,
    min(position) AS first,
    max(position) AS last
FROM __twoway_walk JOIN __twoway_arcs USING (arc)
WHERE reach >= arcs
GROUP BY arc // 2
UNION ALL
SELECT source, NULL, -1, (SELECT count(*) FROM __twoway_arcs) FROM __twoway_arcs WHERE arc = 0;

-- name: cut_movers
-- The movers whose removal would split the connected `links` (mover, firm), given a spanning
-- `tree` of them. This is Tarjan and Vishkin's method (1985), which needs no depth-first search:
-- links of the tree that lie on a common cycle form a block, and a cut is in two blocks or more.
-- Each node stands for the link to its parent.
WITH __twoway_subtrees AS MATERIALIZED ({{> macros/graph.subtrees}}),
__twoway_spans AS MATERIALIZED (
    SELECT
        mover, firm, m.first AS mover_first, f.first AS firm_first,
        m.last < f.first OR f.last < m.first AS across
    FROM {{links}}
    JOIN __twoway_subtrees AS m ON m.node = mover
    JOIN __twoway_subtrees AS f ON f.node = firm
),
__twoway_reaches AS (
    -- The earliest and the latest node that any link from a subtree leads to.
    SELECT node, parent, min(low) OVER subtree AS low, max(high) OVER subtree AS high
    FROM __twoway_subtrees
    JOIN (
        SELECT mover AS node, min(firm_first) AS low, max(firm_first) AS high
        FROM __twoway_spans GROUP BY mover
        UNION ALL
        SELECT firm, min(mover_first), max(mover_first) FROM __twoway_spans GROUP BY firm
    ) USING (node)
    WINDOW subtree AS (ORDER BY first ASC RANGE BETWEEN CURRENT ROW AND last - first FOLLOWING)
),
__twoway_same_cycle AS (
    SELECT mover AS one, firm AS other, 0 AS edge FROM __twoway_spans WHERE across
    UNION ALL
    SELECT child.node, child.parent, 0
    FROM __twoway_reaches AS child JOIN __twoway_subtrees AS above ON above.node = child.parent
    WHERE child.low < above.first OR child.high > above.last
),
__twoway_blocks AS MATERIALIZED ({{> macros/graph.components edges=__twoway_same_cycle}})
SELECT DISTINCT child.parent AS mover
FROM __twoway_subtrees AS child
LEFT JOIN __twoway_blocks AS below ON below.node = child.node
LEFT JOIN __twoway_blocks AS above ON above.node = child.parent
WHERE coalesce(below.root, child.node) <> coalesce(above.root, child.parent)
    AND child.parent IN (SELECT mover FROM {{links}});
