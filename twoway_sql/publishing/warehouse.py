"""A publication as tables in a schema of PostgreSQL or Spark.

A table is ours to replace only if its comment says that it was published under its present name.
It is filled again and not made again, so that it keeps its grants and the views that read it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from sqlglot import exp

from ..engines.addresses import is_url
from ..engines.warehouses.engine import Engine, shared_type
from ..engines.warehouses.opening import open_engine
from ..engines.warehouses.postgres import Postgres
from ..engines.warehouses.spark import Spark
from ..errors import EngineError, TwowayError
from ..results.store import Schema, fold
from ..sql import Sql, aliased, identifier, joined, render


class Copy(NamedTuple):
    """A table to write: its comment, its columns' names, types and comments, and its rows."""

    comment: str
    columns: Sequence[tuple[str, str, str]]
    rows: pa.Table


@contextmanager
def connected(source: Any, target: object) -> Iterator[Engine]:
    if not isinstance(target, str) or not target or "\0" in target or is_url(target):
        raise TwowayError("With source, target is the name of a schema there, such as results.")
    with closing(open_engine(source)) as engine:
        try:
            yield engine
        except EngineError as error:
            raise TwowayError(f"Publishing to the schema {target!r} failed. {error}") from None


def write(schema: Schema, tables: Sequence[str], engine: Engine, target: str) -> None:
    """Copy tables of a publication's database, in place of an earlier publication."""
    copies = {name: _read(schema, name, engine) for name in tables}
    if isinstance(engine, Postgres):
        _to_postgres(engine, target, copies)
    elif isinstance(engine, Spark):
        _to_spark(engine, target, {name.lower(): copy for name, copy in copies.items()})


def _mark(name: str) -> str:
    return f"Published by twoway_sql as {name.lower()}."


def _read(schema: Schema, name: str, engine: Engine) -> Copy:
    gateway, dialect = schema.gateway, engine.dialect
    columns, casts = [], []
    found = gateway.run("publishing/files.columns", database=schema.database, table=name)
    for column, type, comment in found:
        item = type.removesuffix("[]")
        shared = shared_type(item) if dialect.type(item) else Sql("VARCHAR")
        own = dialect.type(shared) or ""
        if item != type:
            shared, own = Sql(f"{shared}[]"), dialect.forms["list_type"].format(own)
        columns.append((column, own, comment or ""))
        cast = render("warehouses/local.cast", value=identifier(column), type=shared)
        casts.append(aliased(cast, column))
    query = render("inputs/sources.select", columns=joined(casts), relation=schema.qualify(name))
    batches = list(gateway.backend.stream(query))
    comment = f"{schema.contents()[fold(name)][1]} {_mark(name)}"
    return Copy(comment, columns, pa.Table.from_batches(batches) if batches else pa.table({}))


def _earlier(contents: Mapping[str, str | None], wanted: Mapping[str, Copy], at: str) -> list[str]:
    """The tables of an earlier publication. Refuses if anything else has a name that we need."""
    own = [name for name, comment in contents.items() if (comment or "").endswith(_mark(name))]
    for name in wanted:
        if name in contents and name not in own:
            raise TwowayError(
                f"{at}.{name} exists and was not published by twoway_sql, so nothing is replaced. "
                "Rename it, or choose another schema."
            )
    return own


def _to_postgres(engine: Postgres, target: str, copies: Mapping[str, Copy]) -> None:
    """In one transaction, which closing the connection rolls back."""
    for name in (target, *copies):
        if len(name.encode()) > 63:
            raise TwowayError(
                f"PostgreSQL would cut the name {name!r} to 63 bytes. Choose a shorter one for "
                "the schema or the fit."
            )

    run = partial(_run, engine)
    run("begin_writing")
    run("plain_text")
    if not engine.rows("has_schema", schema=target):
        run("create_schema", schema=identifier(target))
    earlier = _earlier(dict(engine.rows("contents", schema=target)), copies, target)
    for name in earlier:
        run("empty", table=identifier(target, name))
        if name not in copies:
            _unless_needed(engine, "drop", table=identifier(target, name))
    for name, copy in copies.items():
        table = identifier(target, name)
        if name in earlier:
            _change_columns(engine, table, copy)
        else:
            types = (Sql(f"{identifier(column)} {type}") for column, type, _ in copy.columns)
            run("create", table=table, columns=joined(types))
        run("comment", kind=Sql("TABLE"), target=table, comment=copy.comment)
        for column, _, comment in copy.columns:
            part = identifier(target, name, column)
            run("comment", kind=Sql("COLUMN"), target=part, comment=comment)
        if len(copy.rows):
            engine.append(target, name, copy.rows)
    run("commit")


def _run(engine: Postgres, step: str, **values: Any) -> None:
    engine.execute(render(f"warehouses/postgres.{step}", **values))


def _unless_needed(engine: Postgres, step: str, **values: Any) -> None:
    """Drop a table or a column. One that a view reads stays, with no values."""
    _run(engine, "savepoint")
    try:
        _run(engine, step, **values)
    except EngineError:
        _run(engine, "undo")


def _change_columns(engine: Postgres, table: Sql, copy: Copy) -> None:
    old = {name: type for name, type, _ in engine.rows("columns", table=str.__str__(table))}
    for name, type, _ in copy.columns:
        column = {"table": table, "column": identifier(name), "type": Sql(type)}
        if name not in old:
            _run(engine, "add_column", **column)
        elif engine.rows("is_type", one=old.pop(name), other=str.__str__(type)) != [(True,)]:
            _run(engine, "retype", **column)
    for name in old:
        _unless_needed(engine, "drop_column", table=table, column=identifier(name))


def _to_spark(engine: Spark, target: str, copies: Mapping[str, Copy]) -> None:
    """Spark has no transaction, so all that can be checked is checked first."""
    for name in (*target.split("."), *copies):
        if not re.fullmatch(r"\w+", name, re.ASCII):
            raise TwowayError(
                f"Spark cannot name a schema or table {name!r}. Use only letters, digits and _ "
                "for the schema and the fit."
            )
    session, quote = engine.session, engine.dialect.quote
    schema = quote(*target.split("."))

    def text(value: str) -> str:
        return exp.Literal.string(value).sql("spark")

    def is_as_declared(name: str, comment: str) -> bool:
        copy, found = copies[name], session.table(f"{schema}.{quote(name)}").dtypes
        plain = {"INTEGER": "INT", "REAL": "FLOAT"}
        types = [(c, re.sub("|".join(plain), lambda m: plain[m[0]], t)) for c, t, _ in copy.columns]
        return comment == copy.comment and [(c, type.upper()) for c, type in found] == types

    def replace() -> None:
        if not session.catalog.databaseExists(schema):
            session.sql(f"CREATE SCHEMA {schema}")
        tables = [table for table in session.catalog.listTables(schema) if not table.isTemporary]
        for name in _earlier(comments := {t.name: t.description for t in tables}, copies, target):
            if name in copies and is_as_declared(name, comments[name]):
                session.sql(f"TRUNCATE TABLE {schema}.{quote(name)}")
            else:
                session.sql(f"DROP TABLE {schema}.{quote(name)}")
        for name, copy in copies.items():
            table = f"{schema}.{quote(name)}"
            types = [f"{quote(column)} {type}" for column, type, _ in copy.columns]
            columns = [
                f"{t} COMMENT {text(c[2])}" for t, c in zip(types, copy.columns, strict=True)
            ]
            declared = f"({', '.join(columns)}) COMMENT {text(copy.comment)}"
            session.sql(f"CREATE TABLE IF NOT EXISTS {table} {declared}")
            if len(copy.rows):
                session.createDataFrame(copy.rows, ", ".join(types)).write.insertInto(table)

    engine.attempt(replace)
