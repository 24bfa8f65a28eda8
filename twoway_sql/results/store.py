"""Keeps fits in the schema `twoway`, and replaces nothing there that it did not make."""

import json
import string
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any
from uuid import uuid4

from ..engines.gateway import Gateway
from ..errors import TwowayError, suggest
from ..sql import Sql, aliased, following, identifier, joined, render, select_all, subquery
from ..version import __version__
from . import catalog
from .tables import DECOMPOSITION, Result, Table, View

SCHEMA = "twoway"
# Where results go when the connection's database is read-only.
MEMORY = "twoway_memory"
MAX_NAME_LENGTH = 100
_PLAIN = " USING COMPRESSION uncompressed"
ID_PART = "A part of the id of the worker or the firm, as in the data."

# DuckDB fails one of two transactions that make the schema, or that replace the same fit.
_WRITING = threading.RLock()
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def fold(name: str) -> str:
    """DuckDB tells names apart as this does: it ignores the case of ASCII letters only."""
    return name.translate(_ASCII_LOWER)


@dataclass(frozen=True)
class Stored:
    """A stored fit: its row of `twoway.fits`, where that row is, and its tables' full names."""

    record: Mapping[str, Any]
    registry: Sql
    tables: Mapping[str, Sql]


class Schema:
    """The schema `twoway` of one database."""

    def __init__(self, gateway: Gateway, database: str) -> None:
        self.gateway, self.database = gateway, database

    def qualify(self, name: str) -> Sql:
        return identifier(self.database, SCHEMA, name)

    def run(self, step: str, **values: Any) -> list[tuple[Any, ...]]:
        own = {table.name: self.qualify(table.name) for table in catalog.TABLES}
        return self.gateway.run(f"store/fits.{step}", **own, **values)

    def contents(self) -> dict[str, tuple[str, str | None]]:
        """The kind (TABLE or VIEW) and comment of everything in the schema, by folded name."""
        rows = self.run("contents", database=self.database)
        return {fold(name): (kind, comment) for name, kind, comment in rows}

    def exists(self) -> bool:
        """Whether the schema holds fits, in a format that this version reads."""
        if self.contents().get(catalog.FORMAT.name) != ("TABLE", catalog.FORMAT.comment):
            return False
        ((version,),) = self.run("version")
        if version is None or version > catalog.FORMAT_VERSION:
            raise TwowayError(
                f"The fits in {self.database!r} are in format version {version}, and twoway_sql "
                f"{__version__} reads up to version {catalog.FORMAT_VERSION}. Upgrade twoway_sql "
                "to a newer release."
            )
        return True

    def create(self, for_old_readers: bool = False) -> None:
        """DuckDB 1.1 does not look for a view's table in the view's own schema.

        Naming the schema helps it, but is ambiguous in a file called twoway.duckdb.
        """
        self.run("create_schema", schema=identifier(self.database, SCHEMA))
        for table in catalog.TABLES:
            rows = [(catalog.FORMAT_VERSION,)] if table is catalog.FORMAT else []
            self.add(table.name, table, "TABLE", table.of_rows(rows))
        for view, table in catalog.VIEWS:
            relation = identifier(*[SCHEMA] * for_old_readers, table.name)
            query = select_all(relation)
            self.add(view.name, view, "VIEW", query)

    def add(self, name: str, table: Table, kind: str, query: Sql) -> None:
        """Create a table or view with its comments."""
        target = self.qualify(name)
        is_large = kind == "TABLE" and table.level in ("record", "worker")
        types = self.gateway.columns(Sql(f"({query})")) if is_large else {}
        if "VARCHAR" in types.values():
            # Finding and applying a compression for text ids would take a fifth of a whole fit.
            columns = [
                Sql(f"{identifier(name)} {type}{_PLAIN * (type == 'VARCHAR')}")
                for name, type in types.items()
            ]
            self.run("create_empty", target=target, columns=joined(columns))
            self.run("append", target=target, query=query)
        else:
            self.run("create", kind=Sql(kind), target=target, query=query)
        self.run("comment", kind=Sql(kind), target=target, comment=table.comment)
        comments = {column.name: column.comment for column in table.columns}
        for column in self.gateway.columns(target):
            part = Sql(f"{target}.{identifier(column)}")
            self.run(
                "comment", kind=Sql("COLUMN"), target=part, comment=comments.get(column, ID_PART)
            )

    def records(self) -> dict[str, dict[str, Any]]:
        """The rows of `fits`, by folded name."""
        names = [column.name for column in catalog.REGISTRY.columns]
        rows = self.run("records", columns=joined(map(identifier, names))) if self.exists() else []
        return {fold(row[0]): dict(zip(names, row, strict=True)) for row in rows}

    def owned(self, fit: str) -> dict[str, str]:
        """The kind of each of a fit's objects that is still as it was made, by table name."""
        record, contents = self.records().get(fold(fit)), self.contents()
        kinds = {}
        for name, comment in self.run("objects", fit=record["fit"]) if record else []:
            kind, found = contents.get(fold(f"{fit}_{name}"), ("", None))
            if found == comment:
                kinds[name] = kind
        return kinds

    def has_checkpoints(self) -> bool:
        table = catalog.CHECKPOINTS
        return self.contents().get(table.name) == ("TABLE", table.comment)

    def forget_checkpoint(self, fit: str) -> None:
        if self.has_checkpoints():
            target = self.qualify(catalog.CHECKPOINTS.name)
            self.run("forget", target=target, fit=fold(fit))
            if self.run("count", target=target) == [(0,)]:
                self.run("drop", kind=Sql("TABLE"), target=target)

    def remove(self, fit: str) -> None:
        self.forget_checkpoint(fit)
        if record := self.records().get(fold(fit)):
            for name, kind in self.owned(fit).items():
                self.run("drop", kind=Sql(kind), target=self.qualify(f"{fit}_{name}"))
            for table in (catalog.REGISTRY, catalog.OBJECTS, catalog.ESTIMATES):
                self.run("forget", target=self.qualify(table.name), fit=record["fit"])


class Store:
    """The fits of a session's current database.

    If that is read-only, new fits go to a database in memory, and `twoway.x` finds both.
    """

    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway
        database, self.read_only, self._search_path = gateway.row("store/fits.session")
        self._home = Schema(gateway, database)
        self._target = Schema(gateway, MEMORY) if self.read_only else self._home

    def open(self) -> None:
        """Refuse a newer format, and give a read-only session its place for results."""
        has_fits = self._home.exists()
        if not self.read_only:
            return
        self.gateway.run("store/fits.attach_memory", database=identifier(MEMORY))
        if not self._target.exists():
            self._target.create()
            for table in (catalog.REGISTRY, catalog.ESTIMATES) if has_fits else ():
                query = select_all(self._home.qualify(table.name))
                self._target.run("append", target=self._target.qualify(table.name), query=query)
        if MEMORY not in self._search_path:
            path = [self._search_path or identifier(self._home.database, "main")]
            path.append(identifier(MEMORY, SCHEMA))
            if self._home.contents():
                path.append(identifier(self._home.database, SCHEMA))
            self.gateway.run("store/fits.set_search_path", path=",".join(path))

    def prepare(self, name: str, tables: Sequence[Table]) -> None:
        """Refuse, before any work is done, a fit that could not be stored under this name."""
        if not name.strip() or len(name) > MAX_NAME_LENGTH:
            raise TwowayError(
                f"name is {name!r}. Give the fit a name of 1 to {MAX_NAME_LENGTH} characters."
            )
        with _WRITING:
            self.open()
            owned, contents = self._target.owned(name), self._target.contents()
            is_new = not self._target.exists()
        wanted = [f"{name}_{table.name}" for table in tables if table.name not in owned]
        if is_new:
            wanted += [table.name for table in catalog.TABLES]
            wanted += [view.name for view, _ in catalog.VIEWS]
        for taken in wanted:
            if fold(taken) in contents:
                raise TwowayError(
                    f"{SCHEMA}.{taken} exists and is not a part of a fit named {name!r}, so it is "
                    "not replaced. Rename it, or choose another name or database for the fit."
                )

    def save(
        self,
        function: str,
        tables: Sequence[Table],
        options: Mapping[str, Any],
        result: Result,
        source: str | None,
        warnings: Sequence[str],
        started: float,
    ) -> None:
        """Replace the fit of this name, in one transaction."""
        name, schema = options["name"], self._target
        tables = [table for table in tables if table.name in result.tables]
        siblings = {table.name: identifier(f"{name}_{table.name}") for table in tables}

        def append(table: Table, query: Sql) -> None:
            schema.run("append", target=schema.qualify(table.name), query=query)

        with _WRITING, self.gateway.transaction():
            if not schema.exists():
                schema.create()
            schema.remove(name)
            # Views come last, because they read the tables.
            for table in sorted(tables, key=lambda t: isinstance(result.tables[t.name], View)):
                content, target = result.tables[table.name], f"{name}_{table.name}"
                if isinstance(content, View):
                    schema.add(target, table, "VIEW", content.query(siblings))
                else:
                    schema.add(target, table, "TABLE", self._with_id_parts(table, content, options))
            if DECOMPOSITION.name in siblings:
                own = schema.qualify(f"{name}_{DECOMPOSITION.name}")
                append(catalog.ESTIMATES, render("store/fits.named", fit=name, table=own))
            objects = [(name, i, table.name, table.comment) for i, table in enumerate(tables, 1)]
            append(catalog.OBJECTS, catalog.OBJECTS.of_rows(objects))
            record = (
                name, function, json.dumps(options), options.get("seed"), __version__, source,
                *result.counts, time.perf_counter() - started, result.converged, list(warnings),
                datetime.now(timezone.utc).replace(tzinfo=None), uuid4().hex,
            )  # fmt: skip
            append(catalog.REGISTRY, catalog.REGISTRY.of_rows([record]))

    def _with_id_parts(self, table: Table, query: Sql, options: Mapping[str, Any]) -> Sql:
        """An id written `a#b` also gets a column for each part, unless its name is taken."""
        joint = [
            c.name for c in table.columns if c.type is None and "#" in str(options.get(c.name))
        ]
        if not joint:
            return query
        rows, parts = Sql(f"({query})"), []
        types = self.gateway.columns(rows)
        taken = {fold(name) for name in (*types, *(column.name for column in table.columns))}
        for id in joint:
            if types.get(id, "").startswith("STRUCT"):
                fields = subquery("store/fits.fields_of", id=identifier(id), rows=rows)
                new = [name for name in self.gateway.columns(fields) if fold(name) not in taken]
                parts += [aliased(identifier(id, name), name) for name in new]
                taken |= set(map(fold, new))
        return render("store/fits.with_columns", columns=following(parts), rows=rows)

    def checkpoint(self, name: str, fingerprint: str) -> str | None:
        """The state that an unfinished fit of this name and fingerprint left."""
        schema = self._target
        if not schema.has_checkpoints():
            return None
        target = schema.qualify(catalog.CHECKPOINTS.name)
        rows = schema.run("checkpoint", target=target, fit=fold(name), fingerprint=fingerprint)
        return rows[0][0] if rows else None

    def keep_checkpoint(self, name: str, fingerprint: str, state: str) -> None:
        """Replace the state of this name. A user's own table `checkpoints` turns this off."""
        schema, table = self._target, catalog.CHECKPOINTS
        target, row = schema.qualify(table.name), table.of_rows([(fold(name), fingerprint, state)])
        with _WRITING, self.gateway.transaction():
            if schema.has_checkpoints():
                schema.run("forget", target=target, fit=fold(name))
                schema.run("append", target=target, query=row)
            elif table.name not in schema.contents():
                if not schema.exists():
                    schema.create()
                schema.add(table.name, table, "TABLE", row)

    def records(self) -> list[dict[str, Any]]:
        """The row of `fits` of each fit that `find` gives, oldest first."""
        records = self._home.records() | self._target.records()
        return sorted(records.values(), key=lambda record: (record["created"], record["fit"]))

    def find(self, name: str) -> Stored:
        schema, record = self._locate(name)
        tables = {table: schema.qualify(f"{name}_{table}") for table in schema.owned(name)}
        return Stored(record, schema.qualify(catalog.REGISTRY.name), tables)

    def drop(self, name: str) -> str:
        """Drop a fit in one transaction, and return its name as it was stored."""
        schema, record = self._locate(name)
        if schema is not self._target:
            raise TwowayError(
                f"The fit {name!r} is in {schema.database!r}, which is open read-only. Open it "
                "for writing to drop the fit."
            )
        with _WRITING, self.gateway.transaction():
            schema.remove(name)
            # The fit in memory may have hidden one of the same name in the read-only file.
            if hidden := self._home.records().get(fold(name)):
                for table in (catalog.REGISTRY, catalog.ESTIMATES):
                    rows = render(
                        "store/fits.rows_of",
                        table=self._home.qualify(table.name),
                        fit=hidden["fit"],
                    )
                    schema.run("append", target=schema.qualify(table.name), query=rows)
        return record["fit"]

    def _locate(self, name: str) -> tuple[Schema, dict[str, Any]]:
        """The registry in memory also lists the file's fits, which are told apart by their ids."""
        own, new = self._home.records().get(fold(name)), self._target.records().get(fold(name))
        if new and (not own or new["id"] != own["id"]):
            return self._target, new
        if own:
            return self._home, own
        hint = suggest(name, [record["fit"] for record in self.records()], "stored fits")
        raise TwowayError(f"There is no fit named {name!r} in {self._home.database!r}. {hint}")
