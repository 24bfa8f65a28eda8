"""A publication as a DuckDB file: the stored format with fewer tables, and a list of them."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import duckdb

from ..engines.backend import ConnectionBackend
from ..engines.gateway import Gateway
from ..errors import TwowayError
from ..results import catalog
from ..results.placing import refusal
from ..results.store import SCHEMA, Schema, fold
from ..results.tables import DECOMPOSITION, Column, Table
from ..sql import Sql, render
from .disclosure import Review

PUBLICATION = Table(
    "publication",
    "What twoway_sql published of each table of each fit, and what it withheld.",
    [
        Column("fit", "VARCHAR", "The fit's name."),
        Column("name", "VARCHAR", "The table: what follows the fit's name and an underscore."),
        Column("rows", "BIGINT", "The rows published; NULL if the table is withheld."),
        Column("suppressed", "BIGINT", "The rows left out because of min_cell."),
        Column("min_cell", "BIGINT", "The fewest workers and firms allowed behind a row."),
        Column("note", "VARCHAR", "Why the table, or a column of it, is withheld."),
    ],
)

_OWN = (*catalog.TABLES, *(view for view, _ in catalog.VIEWS), PUBLICATION)


def create(path: Path, for_old_readers: bool) -> None:
    """A file with no fits. It is made apart: a source called twoway would confuse its views."""
    with duckdb.connect() as con:
        gateway = Gateway(ConnectionBackend(con))
        gateway.run("store/fits.create_file", path=str(path))
        Schema(gateway, "created").create(for_old_readers)


def write(schema: Schema, reviews: Sequence[Review], min_cell: int | None) -> list[tuple[Any, ...]]:
    """Fill a database from `create`, and return the rows of `publication`.

    Nothing is copied and then deleted, because a deleted row can stay in the file's free blocks.
    """

    def append(table: Table, query: Sql) -> None:
        schema.run("append", target=schema.qualify(table.name), query=query)

    listing: list[tuple[Any, ...]] = []
    for review in reviews:
        record = review.record()
        fit = record["fit"]
        contents = [verdict.content for verdict in review.verdicts if verdict.content]
        for position, (table, query) in enumerate(contents, 1):
            schema.add(f"{fit}_{table.name}", table, "TABLE", query)
            entry = (fit, position, table.name, table.comment)
            append(catalog.OBJECTS, catalog.OBJECTS.of_rows([entry]))
            if table.name == DECOMPOSITION.name:
                own = schema.qualify(f"{fit}_{table.name}")
                append(catalog.ESTIMATES, render("store/fits.named", fit=fit, table=own))
        append(catalog.REGISTRY, catalog.REGISTRY.of_rows([tuple(record.values())]))
        listing += [(fit, v.name, v.rows, v.suppressed, min_cell, v.note) for v in review.verdicts]
    schema.add(PUBLICATION.name, PUBLICATION, "TABLE", PUBLICATION.of_rows(listing))
    return listing


def check_replaceable(target: Path, workspace: Path) -> None:
    """Refuse a file that is not a publication, or that holds anything besides."""
    if fold(target.name.split(".")[0]) == SCHEMA:
        raise TwowayError(
            f"In a file called {target.name!r}, DuckDB cannot tell the schema {SCHEMA} from the "
            "database. Choose another name for the target."
        )
    log = target.with_name(f"{target.name}.wal")
    if log.exists():
        # DuckDB would apply the old file's log to the new file.
        raise refusal(target, f"has changes that another program has left in {log.name!r}")
    if not target.exists():
        return
    if not target.is_file() or not _is_duckdb(target):
        raise refusal(target, "exists and is not a publication of twoway_sql")
    try:
        added = _added_objects(target)
    except TwowayError:
        # A dashboard that has not asked for read-only access locks the file, but not a copy.
        try:
            added = _added_objects(Path(shutil.copyfile(target, workspace / "earlier.duckdb")))
        except TwowayError as error:
            raise refusal(target, "exists and cannot be opened") from error
    if added is None:
        raise refusal(target, "exists and is not a publication of twoway_sql")
    if added:
        raise refusal(target, f"holds {added[0]}, which was not published there")


def _is_duckdb(path: Path) -> bool:
    """DuckDB would fetch an extension to open another kind of database."""
    with path.open("rb") as file:
        return file.read(12)[8:] == b"DUCK"


def _added_objects(path: Path) -> list[str] | None:
    with duckdb.connect() as con:
        gateway = Gateway(ConnectionBackend(con))
        gateway.run("publishing/files.open_target", path=str(path))
        schema = Schema(gateway, "published")
        if schema.contents().get(PUBLICATION.name) != ("TABLE", PUBLICATION.comment):
            return None
        listed = gateway.run(
            "publishing/files.listed", publication=schema.qualify(PUBLICATION.name)
        )
        own = {(SCHEMA, name) for (name,) in listed} | {(SCHEMA, table.name) for table in _OWN}
        return sorted(map(".".join, set(gateway.run("publishing/files.inventory")) - own))
