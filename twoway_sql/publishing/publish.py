"""`publish`: fits without their records, for BI tools."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal
from uuid import uuid4

from ..declare.options import Help, Option
from ..engines.addresses import is_url
from ..engines.gateway import Gateway
from ..errors import TwowayError
from ..results import catalog
from ..results.placing import put_in_place, resolved, workspace
from ..results.store import Schema, Store
from ..sql import identifier
from . import database, folder
from .database import PUBLICATION
from .disclosure import Review
from .selection import Database, chosen, opened

Listing = list[tuple[Any, ...]]

FORMATS = ("duckdb", "parquet", "csv")
LEVELS = ("firm", "worker")

_FORMAT = Option("format", Help(""), None, str, False, True, FORMATS)
_INCLUDE = Option("include", Help(""), (), str, True, False, LEVELS)
_MIN_CELL = Option("min_cell", Help("", 1, 10**12), None, int, False, True, ())


def publish(
    db: Database,
    target: str | os.PathLike[str],
    *,
    fits: Sequence[str] | None = None,
    format: Literal["duckdb", "parquet", "csv"] | None = None,
    include: Sequence[Literal["firm", "worker"]] = (),
    min_cell: int | None = None,
    source: Any = None,
) -> list[dict[str, Any]]:
    """Write fits, without the records, as a DuckDB file or a folder of Parquet or CSV files.

    An earlier publication at the target is replaced in one step. Anything else there is refused.

    Args:
        db: The database that holds the fits: a path or a connection.
        target: The file or folder to write, or with `source` the schema.
        fits: The names of the fits. By default all.
        format: By default duckdb if the target ends in .duckdb, .ddb or .db, and else parquet.
        include: Also publish the tables that have a row for each "firm" or each "worker".
        min_cell: Withhold whatever is not known to rest on this many workers and this many firms.
        source: A warehouse to write tables to: a PostgreSQL or Spark URL, or a SparkSession.

    Returns:
        The rows of the table `publication`: what was written of each table, and what was not.
    """
    levels, min_cell = _INCLUDE.check(include), _MIN_CELL.check(min_cell)
    if levels and min_cell is not None:
        raise TwowayError(
            f"include asks for a row for each {levels[0]}, which is a cell of one {levels[0]} and "
            f"cannot meet min_cell {min_cell}. Leave one of the two options out."
        )
    if source is not None:
        if format is not None:
            raise TwowayError("format is for files, and source gets tables. Leave one of them out.")
        return _as_dicts(_to_warehouse(db, source, target, fits, levels, min_cell))
    if is_url(target):
        raise TwowayError("target is a URL. Give that as source, and as target a schema's name.")
    path, kind = resolved(target), _FORMAT.check(format) or _format_of(os.fspath(target))
    with opened(db) as store, workspace(path) as scratch:
        gateway, names = store.gateway, chosen(store, fits)
        _check_session(gateway, path)
        _check_target(path, kind, scratch)
        new = scratch / "publication.duckdb"
        database.create(new, for_old_readers=kind == "duckdb")
        with _attached(gateway, new) as schema:
            listing = _fill(schema, store, names, levels, min_cell)
            if kind != "duckdb":
                new = scratch / "publication"
                folder.write(schema, _tables(listing), new, kind)
        # Again, because writing can take long.
        _check_target(path, kind, scratch)
        put_in_place(new, path)
    return _as_dicts(listing)


def _to_warehouse(
    db: Database,
    source: Any,
    target: Any,
    fits: Sequence[str] | None,
    levels: Sequence[str],
    min_cell: int | None,
) -> Listing:
    from . import warehouse

    with (
        opened(db) as store,
        warehouse.connected(source, target) as engine,
        TemporaryDirectory() as scratch,
    ):
        names, new = chosen(store, fits), Path(scratch, "publication.duckdb")
        _check_session(store.gateway, new)
        database.create(new, for_old_readers=False)
        with _attached(store.gateway, new) as schema:
            listing = _fill(schema, store, names, levels, min_cell)
            warehouse.write(schema, _tables(listing), engine, target)
    return listing


def _fill(
    schema: Schema, store: Store, names: Sequence[str], levels: Sequence[str], min_cell: int | None
) -> Listing:
    """In one transaction, so that a fit that is replaced meanwhile is seen whole."""
    with store.gateway.transaction():
        reviews = [Review(store.gateway, store.find(name), levels, min_cell) for name in names]
        return database.write(schema, reviews, min_cell)


def _tables(listing: Listing) -> list[str]:
    tables = [catalog.FITS.name, catalog.ALL_DECOMPOSITIONS.name, PUBLICATION.name]
    return tables + [f"{fit}_{name}" for fit, name, rows, *_ in listing if rows is not None]


def _as_dicts(listing: Listing) -> list[dict[str, Any]]:
    columns = [column.name for column in PUBLICATION.columns]
    return [dict(zip(columns, row, strict=True)) for row in listing]


def _format_of(target: str) -> str:
    suffix = Path(target).suffix.lower()
    if suffix in (".csv", ".parquet"):
        raise TwowayError(
            f"A publication has many tables, so {target!r} would be a folder. Name a folder, and "
            f"set format to {suffix[1:]}."
        )
    return "duckdb" if suffix in (".duckdb", ".ddb", ".db") else "parquet"


def _check_session(gateway: Gateway, target: Path) -> None:
    for (path,) in gateway.run("publishing/files.paths"):
        if target.exists() and os.path.exists(path) and target.samefile(path):
            raise TwowayError(
                f"{str(target)!r} is the database to publish from, or is attached to it. Choose "
                "another target."
            )
    if gateway.row("gateway.transaction_id") == gateway.row("gateway.transaction_id"):
        raise TwowayError("publish cannot run in an open transaction. COMMIT or ROLLBACK first.")


def _check_target(target: Path, format: str, scratch: Path) -> None:
    if format == "duckdb":
        database.check_replaceable(target, scratch)
    else:
        folder.check_replaceable(target)


@contextmanager
def _attached(gateway: Gateway, path: Path) -> Iterator[Schema]:
    """The new database is filled in the source's own session, so that ids keep their types."""
    name = f"__twoway_publication_{uuid4().hex[:12]}"
    gateway.run("publishing/files.attach", path=str(path), database=identifier(name))
    try:
        yield Schema(gateway, name)
        gateway.run("publishing/files.checkpoint", database=identifier(name))
    except BaseException:
        with suppress(TwowayError):
            gateway.run("publishing/files.detach", database=identifier(name))
        raise
    gateway.run("publishing/files.detach", database=identifier(name))
