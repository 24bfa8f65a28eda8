"""A DuckDB session in which the tables of records stand for rows in another engine.

Each such table exists in DuckDB with its columns and no rows, so that DuckDB checks every step and
says what types it gives. A statement that names one is taken apart: what sums over those rows runs
in the engine and lands in a temporary table, and DuckDB runs the rest on that.
"""

import itertools
import logging
import re
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from uuid import uuid4

import duckdb
import pyarrow as pa
from sqlglot import exp

from ...errors import EngineError, TwowayError
from ...sql import Sql, aliased, identifier, joined, render, select_all
from ..backend import Backend, Remote
from ..gateway import STEP
from . import planning
from .engine import Engine, Origin, Query, Relation, shared_type
from .expressions import Node
from .translation import translate

logger = logging.getLogger("twoway_sql")

_SCRATCH = re.compile(r"__twoway_(\w+)_[0-9a-f]{12}")


class WarehouseBackend(Backend):
    """Each query that fetches is logged with its rows, which a record has as `rows_fetched`."""

    def __init__(self, local: Backend, engine: Engine) -> None:
        self.local, self.engine, self.keeper = local, engine, engine.label
        self._remote: dict[str, Relation] = {}
        # These have one row for each worker or match, which a step may fetch as it is.
        self._summed: set[str] = set()
        self._is_copying, self._is_counting = False, True
        self._numbers = itertools.count(1)

    def expose(self, data: Any) -> Any:
        return self.local.expose(data)

    def execute(self, statement: str) -> list[tuple[Any, ...]]:
        if statement.startswith("DESCRIBE") or not self.withholds(statement):
            return self.local.execute(statement)
        if statement.startswith("DROP"):
            self._remote = {n: table for n, table in self._remote.items() if n not in statement}
            return self.local.execute(statement)
        tree = planning.parse(statement)
        with ExitStack() as scratch:
            if isinstance(tree, exp.Delete) and tree.this.name in self._remote:
                return [(self._delete(tree, scratch),)]
            if isinstance(tree, exp.Create) and self._stays(tree):
                self.local.execute(statement)
                self._keep(tree.this.name, tree.expression, scratch)
                return []
            return self.local.execute(self._localized(tree, scratch))

    def stream(self, query: str) -> Iterator[pa.RecordBatch]:
        with ExitStack() as scratch:
            if self.withholds(query):
                query = self._localized(planning.parse(query), scratch)
            yield from self.local.stream(query)

    def find(self, parts: Sequence[tuple[str, bool]], stack: ExitStack) -> Remote:
        ((zone,),) = self.local.execute(render("warehouses/local.zone"))
        found = self.engine.find(parts, zone)
        spellings = Counter(name.lower() for name in found.columns)
        columns = {n: column for n, column in found.columns.items() if spellings[n.lower()] == 1}
        types = {name: column.type for name, column in found.columns.items()}
        if not columns:
            return Remote(Sql(""), types, found.unreadable)
        readable = {name: types[name] for name in columns}
        name = self._empty_table("source", readable, stack)
        self._remote[name] = Relation("source", readable, origin=Origin(found.table, columns, {}))
        caseless = [name for name, column in columns.items() if column.ignores_case]
        return Remote(identifier("temp", "main", name), types, found.unreadable, caseless)

    @contextmanager
    def copying(self) -> Iterator[None]:
        self._is_copying = True
        try:
            yield
        finally:
            self._is_copying = False

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        self._is_counting = False
        try:
            yield
        finally:
            self._is_counting = True

    def withholds(self, query: str) -> bool:
        return any(name in query for name in self._remote)

    def _stays(self, create: Node) -> bool:
        """Whether a new scratch table holds records, or sums for each worker."""
        query, name = create.expression, create.this.name
        if self._is_copying or not _SCRATCH.fullmatch(name):
            return False
        for table in planning.tables_in(query, self._remote):
            if table.name not in self._summed and not planning.reducing_part(table, query):
                return True
        if planning.reduces(query) and "worker" in query.named_selects:
            self._summed.add(name)
        return name in self._summed

    def _keep(self, name: str, query: Node, scratch: ExitStack) -> None:
        columns = dict(self._describe(select_all(identifier(name))))
        relation = Relation(self._numbered(name), columns)
        relation.handle = self.engine.keep(relation, self._query(query, scratch, False)[0])
        self._remote[name] = relation

    def _delete(self, delete: Node, scratch: ExitStack) -> int | None:
        (removed, left), rows = planning.split_by_delete(delete), None
        if self._is_counting:
            count = exp.select("count(*) AS removed").from_(removed.subquery("removed"))
            ((rows,),) = self.local.execute(self._localized(count, scratch))
        if rows != 0:
            self._keep(delete.this.name, left, scratch)
        return rows

    def _localized(self, tree: Node, scratch: ExitStack) -> str:
        """The statement for DuckDB, once all that it needs from the engine has landed."""
        landed: dict[str, Node] = {}
        while tables := planning.tables_in(tree, self._remote):
            part = self._part_to_fetch(tables[0], tree)
            if (text := part.sql("duckdb")) not in landed:
                landed[text] = self._fetch(part, scratch)
            local = part.replace(landed[text].copy())
            tree = local if part is tree else tree
        return tree.sql("duckdb")

    def _part_to_fetch(self, table: Node, tree: Node) -> Node:
        part = planning.reducing_part(table, tree)
        if part and not planning.reduces(part):
            return part.replace(exp.select("*").distinct().from_(part.subquery("listed")))
        part = part or table.parent_select
        read = {table.name for table in planning.tables_in(part or table, self._remote)}
        if part and (planning.reduces(part) or read <= self._summed or self._is_copying):
            return part
        raise EngineError(
            f"It would copy single records out of {self.engine.label}. Leave out the option that "
            "asks for it, or read the records into DuckDB and run it without source."
        )

    def _fetch(self, part: Node, scratch: ExitStack) -> Node:
        """Run a SELECT in the engine, and return one that gives the same rows in DuckDB."""
        names = [name for name, _ in self._describe(part.sql("duckdb"))]
        query, types, order = self._query(part, scratch, fetched=True)
        columns = {f"column_{i}": type for i, type in enumerate(types)}
        table = identifier("temp", "main", self._empty_table("fetched", columns, scratch))
        rows, started = 0, time.perf_counter()
        for batch in self.engine.fetch(query):
            rows += batch.num_rows
            arrow = pa.Table.from_arrays(batch.columns, names=list(columns))
            with self.local.expose(arrow.__arrow_c_stream__()) as source:
                self.local.execute(render("warehouses/local.append", table=table, rows=source))
        logger.debug(
            "-- %s: %d rows from %s: %.3f s\n%s;\n",
            STEP.get(), rows, self.engine.label, time.perf_counter() - started, query.text,
            extra={"rows_fetched": rows},
        )  # fmt: skip
        renamed = joined(aliased(identifier(a), b) for a, b in zip(columns, names, strict=False))
        local = planning.parse(render("inputs/sources.select", columns=renamed, relation=table))
        return local.order_by(*order) if order else local

    def _query(
        self, part: Node, scratch: ExitStack, fetched: bool
    ) -> tuple[Query, list[str], list[Node]]:
        """A query for the engine, its types, and the order that DuckDB has to give its rows."""
        part = part.copy() if isinstance(part, exp.Select) else _all_of(part.subquery("both"))
        reads = {t.name: self._remote[t.name] for t in planning.tables_in(part, self._remote)}
        sent: dict[str, str] = {}
        for local in planning.local_parts(part, self._remote):
            is_table = isinstance(local, exp.Table)
            text = (_all_of(local.copy()) if is_table else local).sql("duckdb")
            if text not in sent:
                sent[text] = self._send(text, local, reads, scratch)
            table = exp.table_(sent[text], alias=local.alias if is_table and local.alias else None)
            local.replace(table if is_table else _all_of(table))
        for table in planning.tables_in(part, reads):
            table.replace(exp.table_(reads[table.name].name, alias=table.alias or None))

        def describe(query: str) -> list[str]:
            aliases = joined(
                render("warehouses/local.alias", alias=identifier(r.name), table=identifier(name))
                for name, r in reads.items()
            )
            query = render("warehouses/local.with_aliases", aliases=aliases, query=Sql(query))
            types[:] = [type for _, type in self._describe(query)]
            return types

        types: list[str] = []
        relations = list(reads.values())
        done = translate(part, relations, self.engine.dialect, self._evaluate, describe, fetched)
        if not fetched:
            logger.debug("-- %s: kept in %s\n%s;\n", STEP.get(), self.engine.label, done.text)
        return Query(STEP.get(), done.text, done.untranslated, relations), types, done.order

    def _send(self, query: str, part: Node, reads: dict[str, Relation], scratch: ExitStack) -> str:
        """Give the engine the rows of a query of DuckDB's, and add them to `reads`."""
        types = dict(self._describe(query))
        table = part.find(exp.Table)
        relation = Relation(self._numbered(table.name if table else ""), types)
        columns = joined(
            aliased(render("warehouses/local.cast", value=identifier(c), type=shared_type(t)), c)
            for c, t in types.items()
        )
        rows = render("inputs/sources.select", columns=columns, relation=Sql(f"({query})"))
        batches = list(self.local.stream(rows))
        relation.handle = self.engine.send(relation, batches)
        reads[name := self._empty_table("sent", types, scratch)] = relation
        return name

    def _numbered(self, table: str) -> str:
        found = _SCRATCH.fullmatch(table)
        return f"{found[1] if found else 'listed'}_{next(self._numbers)}"

    def _empty_table(self, title: str, types: Mapping[str, str], scratch: ExitStack) -> str:
        name = f"__twoway_{title}_{uuid4().hex[:12]}"
        table = identifier("temp", "main", name)
        columns = joined(Sql(f"{identifier(column)} {type}") for column, type in types.items())
        scratch.callback(self._drop, table)
        self.local.execute(render("warehouses/local.create", table=table, columns=columns))
        return name

    def _drop(self, table: Sql) -> None:
        with suppress(duckdb.Error, TwowayError):
            self.local.execute(render("gateway.drop_scratch", table=table))

    def _describe(self, query: str) -> list[tuple[str, str]]:
        rows = self.local.execute(render("warehouses/local.describe", query=Sql(query)))
        return [(row[0], row[1]) for row in rows]

    def _evaluate(self, expression: str) -> Any:
        return self.local.execute(render("warehouses/local.value", value=Sql(expression)))[0][0]


def _all_of(table: Node) -> Node:
    return exp.select("*").from_(table)
