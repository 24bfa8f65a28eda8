"""PostgreSQL, read in one read-only transaction.

Reading may need no right but SELECT, so nothing is created. Rows that stay are a query, which
later ones repeat in their WITH clause. Rows from DuckDB are arrays in settings of the transaction,
sent as parameters: the server logs a statement's text at any error, and they hold ids.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ...errors import EngineError, TwowayError, suggest
from ...sql import Sql, identifier, literal, render
from ..addresses import Address
from ..interrupts import on_interrupt
from .dialects import POSTGRES
from .engine import Origin, Query, Relation, Stored, driver

_SAME_TYPES = {
    "smallint": "SMALLINT",
    "integer": "INTEGER",
    "bigint": "BIGINT",
    "real": "FLOAT",
    "double precision": "DOUBLE",
    "boolean": "BOOLEAN",
    "date": "DATE",
}
# Our own category of types, beside PostgreSQL's, for text that is not compared by its bytes.
_CASELESS = "caseless"
# PostgreSQL takes these names for offsets, with no summer time.
_ZONES = {
    "CET": "Europe/Brussels",
    "MET": "Europe/Brussels",
    "EET": "Europe/Athens",
    "WET": "Europe/Lisbon",
}
# SQLSTATE classes: a failed connection, and a server that ended the session or is going down.
_LOST = ("08", "57P", "25P03")


class Definition(NamedTuple):
    """An item of a WITH clause, and the relations that it names."""

    text: str
    reads: Sequence[Relation] = ()


def opening() -> list[str]:
    return render("warehouses/postgres.opening").split(";\n")


def kept(relation: Relation, query: Query) -> Definition:
    """PostgreSQL computes an item once if it is named twice. A plain scan is better repeated."""
    is_scan = all(read.origin for read in query.reads)
    body = "\n".join(f"  {line}" for line in query.text.split("\n"))
    # Indenting would change a text constant that spans lines.
    body = query.text if re.search(r"'[^']*\n", re.sub(r"'[^'\n]*'", "", query.text)) else body
    return Definition(
        f"{identifier(relation.name)} AS {'NOT MATERIALIZED ' * is_scan}(\n{body}\n)", query.reads
    )


def settings_of(relation: Relation) -> list[str]:
    """The names of the settings that hold its columns."""
    return [f"twoway_sql.{relation.name}_{i}" for i in range(len(relation.columns))]


def sent(relation: Relation) -> Definition:
    columns = []
    for type, setting in zip(relation.columns.values(), settings_of(relation), strict=True):
        array = render("warehouses/postgres.held", setting=setting)
        if (own := POSTGRES.type(type)) is None:
            raise EngineError(f"Values of the type {type} cannot be sent. Cast them to text.")
        collation = ' COLLATE "C"' * (own == "TEXT")
        columns.append(f"UNNEST(CAST({array} AS {own}[]){collation})")
    names = ", ".join(identifier(name.lower()) for name in relation.columns)
    rows = f"SELECT * FROM ROWS FROM ({', '.join(columns)})"
    return Definition(f"{identifier(relation.name)} ({names}) AS NOT MATERIALIZED (\n  {rows}\n)")


def statement(query: Query) -> str:
    items: dict[str, str] = {}

    def add(relations: Sequence[Relation]) -> None:
        for relation in relations:
            if relation.handle and relation.name not in items:
                add(relation.handle.reads)
                items[relation.name] = relation.handle.text

    add(query.reads)
    return "WITH " + ",\n".join(items.values()) + f"\n{query.text}" if items else query.text


def stored(name: str, type: str, category: str = "", zone: str = "UTC") -> Stored | None:
    """How to read a column of one of PostgreSQL's types, if DuckDB has its like."""
    column = identifier(name)
    if type in _SAME_TYPES:
        return Stored(_SAME_TYPES[type], column)
    if category in ("S", "E", _CASELESS) or type == "uuid":
        text, own = POSTGRES.forms["text"].format(column), "UUID" if type == "uuid" else "VARCHAR"
        return Stored(own, text, ignores_case=category == _CASELESS)
    if type.startswith("timestamp") and type.endswith("with time zone"):
        return Stored("TIMESTAMP", f"({column} AT TIME ZONE {literal(_ZONES.get(zone, zone))})")
    if type.startswith("timestamp"):
        return Stored("TIMESTAMP", f"CAST({column} AS TIMESTAMP)")
    if type.startswith("numeric") and not type.endswith("]"):
        known = f"NULLIF({column}, 'NaN')"
        digits = re.fullmatch(r"numeric\((\d+),(\d+)\)", type)
        if digits and int(digits[2]) <= int(digits[1]) <= 38:
            return Stored(f"DECIMAL({digits[1]},{digits[2]})", known)
        return Stored("DOUBLE", f"CAST({column} AS DOUBLE PRECISION)", exact=known)
    return None


class Postgres:
    dialect = POSTGRES

    def __init__(self, url: str) -> None:
        self._address = Address(url)
        self.label = self._address.label
        adbc = driver("adbc_driver_postgresql.dbapi", "postgres")
        self._failures = (adbc.Error, OSError, pa.ArrowException)
        try:
            self._connection = adbc.connect(url, autocommit=True)
            self._cursor = self._connection.cursor()
            return
        except self._failures as error:
            reason = self._address.scrub(_message(error))
        # Raised out here, so that the driver's own error is not kept as its context.
        raise TwowayError(
            f"source: {self.label} cannot be reached. {reason}\n"
            "Check the host, the port, the database, the user and the password."
        )

    def close(self) -> None:
        for part in (self._cursor, self._connection):
            with suppress(Exception):
                part.close()

    def find(self, parts: Sequence[tuple[str, bool]], zone: str) -> Origin:
        """Also takes the snapshot that every later query sees."""
        for text in opening():
            self.execute(text)
        if self.rows("encoding") != [("UTF8",)]:
            self.dialect = replace(POSTGRES, forms={**POSTGRES.forms, "trim": "BTRIM({0})"})
        as_written = [part for part, _ in parts]
        folded = [part if quoted else part.lower() for part, quoted in parts]
        for names in (folded, as_written):
            if rows := self.rows("columns", table=str.__str__(identifier(*names))):
                columns = {name: stored(name, type, kind, zone) for name, type, kind in rows}
                return Origin(
                    identifier(*names),
                    {name: column for name, column in columns.items() if column},
                    {name: type for name, type, _ in rows if not columns[name]},
                )
        tables = [table for (table,) in self.rows("tables")]
        raise TwowayError(
            f"There is no table or view named {'.'.join(as_written)!r} in {self.label}. "
            + suggest(".".join(as_written), tables, "tables that you may read")
        )

    def send(self, relation: Relation, rows: Sequence[pa.RecordBatch]) -> Definition:
        definition = sent(relation)
        for i, setting in enumerate(settings_of(relation)):
            text = render("warehouses/postgres.hold", setting=setting, values=Sql("$1"))
            list(self._batches(text, _array([batch.column(i) for batch in rows])))
        return definition

    def keep(self, relation: Relation, query: Query) -> Definition:
        return kept(relation, query)

    def fetch(self, query: Query) -> Iterator[pa.RecordBatch]:
        return self._batches(statement(query))

    def rows(self, step: str, **values: Any) -> list[tuple[Any, ...]]:
        """The few rows of one of our own statements."""
        batches = self._batches(render(f"warehouses/postgres.{step}", **values))
        return [tuple(row.values()) for batch in batches for row in batch.to_pylist()]

    def execute(self, text: str) -> None:
        for _ in self._guarded(
            lambda: self._wait_for(self._cursor.executescript, str.__str__(text))
        ):
            pass

    def append(self, schema: str, table: str, rows: pa.Table) -> None:
        def ingest() -> tuple[()]:
            self._cursor.adbc_ingest(table, rows, mode="append", db_schema_name=schema)
            return ()

        for _ in self._guarded(ingest):
            pass

    def _batches(self, text: str, *parameters: str) -> Iterator[pa.RecordBatch]:
        def read() -> Iterator[pa.RecordBatch]:
            self._wait_for(self._cursor.execute, str.__str__(text), parameters or None)
            with self._cursor.fetch_record_batch() as reader:
                yield from reader

        return self._guarded(read)

    def _wait_for(self, call: Callable[..., Any], *arguments: Any) -> tuple[()]:
        """On the main thread the driver would take Ctrl-C for itself, and report an error."""
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(call, *arguments).result()
            except KeyboardInterrupt:
                self._cancel()
                raise
        return ()

    def _guarded(self, work: Any) -> Iterator[Any]:
        self._is_cancelled = False
        try:
            with on_interrupt(self._cancel):
                yield from work()
            return
        except self._failures as error:
            message, state = _message(error), getattr(error, "sqlstate", None) or ""
        if self._is_cancelled:
            raise KeyboardInterrupt
        if own := re.search(r'(?s)integer: "(twoway_sql: .*\.)"', message):
            raise EngineError(own[1])
        if state.startswith(_LOST) or re.search(
            r"server closed|terminating connection|no connection|could not (send|receive)|SSL",
            message,
        ):
            raise EngineError(
                f"The connection to {self.label} was lost, and nothing was stored. Run the job "
                f"again. PostgreSQL said: {message}"
            )
        raise EngineError(f"PostgreSQL said: {message}")

    def _cancel(self) -> None:
        self._is_cancelled = True
        with suppress(Exception):
            self._connection.adbc_cancel()


def _message(error: BaseException) -> str:
    """Without the driver's prefixes, or its copy of a query that may hold ids."""
    text = re.split(r"\n(?:LINE \d+:|Query was:|CONTEXT:)", str(error))[0]
    return re.sub(r"(?s)^.*?(?:(?:ERROR|Failed to connect):\s+|(?=FATAL:))", "", text).strip()


def _array(chunks: Sequence[pa.Array]) -> str:
    items: list[str] = []
    for chunk in chunks:
        text = pc.cast(chunk, pa.string())
        if not (pa.types.is_integer(chunk.type) or pa.types.is_floating(chunk.type)):
            text = pc.replace_substring_regex(text, r'(["\\])', r"\\\1")
            text = pc.binary_join_element_wise('"', text, '"', "")
        items.append(",".join(pc.fill_null(text, "NULL").to_pylist()))
    return "{" + ",".join(filter(None, items)) + "}"
