"""Translates one query from DuckDB's SQL to an engine's."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError
from sqlglot.optimizer.annotate_types import annotate_types
from sqlglot.optimizer.qualify import qualify
from sqlglot.schema import MappingSchema

from .dialects import Dialect
from .engine import Relation
from .expressions import Expressions, Node, Untranslatable, kind


class Translation(NamedTuple):
    """The query in both dialects, and the order that is left for DuckDB to give its rows."""

    text: str
    untranslated: str
    order: list[Node]


def translate(
    query: Node,
    reads: Sequence[Relation],
    dialect: Dialect,
    evaluate: Callable[[str], Any],
    describe: Callable[[str], list[str]],
    fetched: bool,
) -> Translation:
    """`query` is a SELECT that names only `reads`. `describe` gives DuckDB's types for one."""
    try:
        tables = {relation.name: dict(relation.columns) for relation in reads}
        schema = MappingSchema(dict(tables), dialect="duckdb")
        query = _made_explicit(query, schema)
        order = _take_order(query) if fetched else []
        for select in query.find_all(exp.Select):
            if not select.args.get("limit"):
                select.set("order", None)
        untranslated = query.sql("duckdb")
        types = describe(untranslated)
        query = annotate_types(query, schema=schema, dialect="duckdb")

        origins = {relation.name: relation.origin for relation in reads if relation.origin}
        tables_read = [table for table in query.find_all(exp.Table) if table.name in origins]
        expressions = Expressions(
            dialect, {table.alias: origins[table.name] for table in tables_read}, evaluate
        )
        expressions.translate(query)
        for table in tables_read:
            table.set("this", exp.Var(this=origins[table.name].table))
        for column, type in zip(query.selects, types, strict=True):
            value = column.unalias()
            text = value.sql(dialect.name)
            if not (isinstance(value, exp.Column) and kind(value) == type):
                text = expressions.cast(text, type)
            if fetched and (dialect.type(type) or "").startswith("DECIMAL"):
                text = dialect.forms["fetched_decimal"].format(text)
            column.replace(exp.alias_(exp.Var(this=text), column.alias_or_name, quoted=True))
        text = query.sql(dialect.name, pretty=True, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise Untranslatable(f"A part of this step ({error})", dialect) from error
    return Translation(text, untranslated, order)


def aggregates(node: Node) -> bool:
    """Whether an expression sums over the rows of its own SELECT."""
    return any(
        isinstance(part, exp.AggFunc) and not _is_window_function(part)
        for part in node.walk(prune=lambda part: isinstance(part, exp.Query))
    )


def _is_window_function(call: Node) -> bool:
    while isinstance(call.parent, exp.Filter | exp.IgnoreNulls):
        call = call.parent
    return isinstance(call.parent, exp.Window) and call.arg_key == "this"


def _made_explicit(query: Node, schema: MappingSchema) -> Node:
    """Spell out DuckDB's shorthands: stars, USING, aliases used beside them, GROUP BY ALL."""
    for written in query.find_all(exp.Coalesce):
        written.meta["written"] = True
    query = qualify(query, dialect="duckdb", schema=schema)
    for merged in list(query.find_all(exp.Coalesce)):
        # USING has become this. In inner and left joins the first is enough, and can be a key.
        if not merged.meta.get("written"):
            merged.replace(merged.this)
    for test in list(query.find_all(exp.In)):
        if test.args.get("query") and isinstance(test.parent, exp.Not):
            test.parent.replace(_anti_join(test))
    for select in reversed(list(query.find_all(exp.Select))):
        if (group := select.args.get("group")) and group.args.get("all"):
            keys = [column.unalias().copy() for column in select.selects if not aggregates(column)]
            select.set("group", exp.Group(expressions=keys))
        if select.args.get("qualify"):
            outer = _filtered_outside(select)
            query = outer if select is query else query
    return query


def _anti_join(test: Node) -> Node:
    """NOT IN is quadratic in PostgreSQL. No step tests a NULL, for which the two would differ."""
    (column,) = test.args["query"].unnest().selects
    listed = test.args["query"].unnest().subquery("listed")
    same = exp.column(column.alias_or_name, "listed", quoted=True).eq(test.this)
    return exp.not_(exp.Exists(this=exp.select("1").from_(listed).where(same)))


def _filtered_outside(select: Node) -> Node:
    """QUALIFY, as a column that an outer query tests."""
    inner = select.copy()
    columns = [
        exp.alias_(exp.column(name, "ranked", quoted=True), name, quoted=True)
        for name in inner.named_selects
    ]
    inner.append("expressions", exp.alias_(inner.args["qualify"].pop().this, "qualifies"))
    outer = exp.select(*columns).from_(inner.subquery("ranked"))
    return select.replace(outer.where(exp.column("qualifies", "ranked")))


def _take_order(select: Node) -> list[Node]:
    """Add the keys of ORDER BY as columns: DuckDB sorts the few rows that come back."""
    if not (order := select.args.get("order")):
        return []
    named = {column.alias_or_name: column.unalias() for column in select.selects}
    taken = []
    for i, ordered in enumerate(order.expressions):
        key = ordered.this
        if isinstance(key, exp.Column) and not key.table:
            key = named[key.name]
        values = [column.unalias() for column in select.selects]
        if key not in values:
            values.append(key)
            select.append("expressions", exp.alias_(key.copy(), f"order_{i}", quoted=True))
        taken.append(ordered.copy())
        taken[-1].set("this", exp.column(f"column_{values.index(key)}"))
    return taken
