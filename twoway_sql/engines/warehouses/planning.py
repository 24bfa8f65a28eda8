"""Which parts of a query run in the engine. These rules are all that lets rows out of it."""

from collections.abc import Container, Iterator

import sqlglot
from sqlglot import exp

from .expressions import Node
from .translation import aggregates


def parse(statement: str) -> Node:
    """With each CTE written out where it is used, so that every subquery stands alone."""
    tree = sqlglot.parse_one(statement, read="duckdb")
    for clause in reversed(list(tree.find_all(exp.With))):
        for cte in clause.expressions:
            for table in list((clause.parent or tree).find_all(exp.Table)):
                if table.name == cte.alias and not table.db:
                    table.replace(cte.this.subquery(table.alias or cte.alias))
        clause.pop()
    for node in tree.walk():
        node.comments = None
    return tree


def tables_in(node: Node, names: Container[str]) -> list[Node]:
    return [table for table in node.find_all(exp.Table) if table.name in names]


def reduces(node: Node) -> bool:
    """Whether a SELECT gives one row for a group of rows."""
    return isinstance(node, exp.Select) and bool(
        node.args.get("group") or node.args.get("distinct") or any(map(aggregates, node.selects))
    )


def reducing_part(table: Node, root: Node) -> Node | None:
    """The outermost query around a table that sums over its rows, or only lists keys for IN."""
    enclosing = list(_enclosing(table, root))
    sums = [query for query in enclosing if reduces(query)]
    lists = [query for query in enclosing if _is_list_of_keys(query) and query is not root]
    return next(reversed(sums or lists), None)


def _enclosing(node: Node, root: Node) -> Iterator[Node]:
    while node is not root:
        node = node.parent
        if isinstance(node, exp.Select | exp.Union):
            yield node


def _is_list_of_keys(query: Node) -> bool:
    return isinstance(query.parent, exp.Subquery) and isinstance(query.parent.parent, exp.In)


def local_parts(node: Node, remote: Container[str]) -> list[Node]:
    """The largest tables and subqueries that read nothing in the engine."""

    def is_local(part: Node) -> bool:
        return isinstance(part, exp.Table | exp.Select | exp.Union) and not tables_in(part, remote)

    return [part for part in node.walk(prune=is_local) if is_local(part)]


def split_by_delete(delete: Node) -> tuple[Node, Node]:
    """The queries of the rows that a DELETE removes, and of those that it leaves."""
    rows, test = exp.select("*").from_(delete.this.copy()), delete.args["where"].this
    if isinstance(test, exp.In) and test.this.name == "rowid":
        # Other engines have no rowid. The subquery ranks the rows of the same table, and its
        # WHERE only spares DuckDB the workers who have nothing to lose.
        rank = test.args["query"].unnest().args["qualify"].this
        return rows.qualify(rank.copy()), rows.qualify(exp.not_(exp.paren(rank)))
    if isinstance(test, exp.Not):
        return rows.where(test.copy()), rows.where(_true_or_null(test.this))
    if isinstance(test, exp.In) and test.args.get("query"):
        return rows.where(test.copy()), rows.where(exp.Not(this=test.copy()))
    return rows.where(test.copy()), rows.where(_true_or_null(exp.not_(test.copy())))


def _true_or_null(test: Node) -> Node:
    """A list of keys holds no NULL, and can be joined only where it stands alone."""
    if isinstance(test, exp.In) and test.args.get("query"):
        return test.copy()
    return exp.Coalesce(this=test.copy(), expressions=[exp.true()])
