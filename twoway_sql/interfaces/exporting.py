"""`twoway_save` and `twoway_table`: a stored fit as a file or as a paper's table, from SQL."""

import inspect
from typing import Any

from ..declare.options import Help, Option
from ..errors import TwowayError
from ..publishing.selection import chosen
from ..publishing.tables.table import OPTIONS, Shown, has_decomposition, make_table
from ..results.saving.save import WRITERS, save_table
from ..results.snapshot import Snapshot
from ..results.store import Store
from ..results.tables import Column, Table
from .managing import NAME, declare_command

OUTPUT = Help(f"A file to write a result table to, which ends in one of {', '.join(WRITERS)}.")
TABLE = Help("The table to write. By default the main one; of akm, a row for each observation.")

_PATH = Option("path", OUTPUT, inspect.Parameter.empty, str, False, False, ())
_TABLE = Option("table", TABLE, None, str, False, True, ())
_FITS = Option("fits", Help("By default all with a decomposition."), (), str, True, False, ())
_SAVED = Table(
    "saved",
    "The file that was written.",
    [
        Column("path", "VARCHAR", "Its path."),
        Column("warnings", "VARCHAR[]", "What had to change to suit the format."),
    ],
)
_LINES = Table("lines", "A table for a paper.", [Column("line", "VARCHAR", "A line of it.")])


def stored_table(store: Store, fits: list[str], **options: Any) -> str | None:
    """The table of stored fits, unless it is a workbook."""
    if options["format"] == "xlsx" and options["output"] is None:
        raise TwowayError("A workbook cannot be printed. Give an output that ends in .xlsx.")
    snapshots = [Snapshot.take(store, name) for name in chosen(store, fits or None)]
    if not fits and len(snapshots) > 1:
        snapshots = list(filter(has_decomposition, snapshots))
    made = make_table([Shown(snapshot, store.gateway) for snapshot in snapshots], **options)
    return made if isinstance(made, str) else None


def _require_files(store: Store) -> None:
    """Python writes these files, so DuckDB would not enforce its own setting."""
    if not store.gateway.row("results/saving.may_write")[0]:
        raise TwowayError(
            "enable_external_access is off, so a query may write no file. Save it from Python."
        )


def _save(store: Store, name: str, path: str, table: str | None) -> list[tuple[str, list[str]]]:
    _require_files(store)
    return [(path, save_table(store.gateway, store.find(name), path, table))]


def _table(store: Store, **options: Any) -> list[tuple[str]]:
    if options["output"] is not None:
        _require_files(store)
    text = stored_table(store, **options) or f"Wrote {options['output']}."
    return [(line,) for line in text.splitlines()]


declare_command("save", "Write a table of a stored fit.", _SAVED, _save, NAME, _PATH, _TABLE)
PAPER = declare_command(
    "table",
    "Put fits side by side, as a journal prints them.",
    _LINES,
    _table,
    _FITS,
    *OPTIONS.values(),
)
