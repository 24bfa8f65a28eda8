"""`--output` and `--table`: a result table as a file."""

import argparse
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import duckdb

from ..declare import Function
from ..engines.backend import ConnectionBackend
from ..engines.gateway import Gateway
from ..errors import TwowayError, suggest
from ..interfaces import managing
from ..interfaces.exporting import OUTPUT, TABLE
from ..results.catalog import FITS
from ..results.display import DISPLAYS
from ..results.saving.columns import Export
from ..results.saving.save import WRITERS, fields_of, save_table, write_file
from ..results.saving.targets import checked_target, refuse_inputs
from ..results.store import Store
from ..sql import Sql


def add_output(command: argparse.ArgumentParser) -> None:
    command.add_argument("--output", metavar="FILE", help=OUTPUT.text)
    command.add_argument("--table", metavar="NAME", help=TABLE.text)


def check_output(
    con: duckdb.DuckDBPyConnection,
    function: Function,
    data: str | None,
    options: Mapping[str, Any],
    output: str | None,
    table: str | None,
) -> None:
    """Refuse before the fit what would be refused after it."""
    _require_output(output, table)
    if output is None:
        return
    refuse_inputs(Gateway(ConnectionBackend(con)), checked_target(output, WRITERS)[0], [data])
    names = [own.name for own in function.tables]
    if table is not None and table not in names:
        hint = suggest(table, names, "tables")
        raise TwowayError(f"{function.name} has no table {table!r}. {hint}")
    if options.get("source") and table is None and DISPLAYS[function.name].saved:
        raise TwowayError(
            f"With --source, {function.name} keeps no row for each observation. Choose what to "
            "write, such as --table firm_effects."
        )


def write_output(store: Store, name: str, output: str | None, table: str | None) -> None:
    _require_output(output, table)
    if output is not None:
        _tell(output, save_table(store.gateway, store.find(name), output, table))


def write_listing(store: Store, output: str | None) -> None:
    if output is None:
        return
    gateway, warnings = store.gateway, list[str]()
    target, ending = checked_target(output, WRITERS)
    refuse_inputs(gateway, target, [record["source"] for record in store.records()])
    relation = Sql(f"({managing.LIST.query(gateway, {})})")
    fields = fields_of(gateway, relation, {column.name: column.comment for column in FITS.columns})
    write_file(Export(gateway, relation, fields, Sql(""), warnings.append), target, ending)
    _tell(output, warnings)


def _require_output(output: str | None, table: str | None) -> None:
    if table is not None and output is None:
        raise TwowayError("--table chooses what --output writes. Add --output FILE.")


def _tell(output: str, warnings: Iterable[str]) -> None:
    """Standard output is left to the summary, or to the table of --format."""
    for warning in warnings:
        print(f"twoway-sql: warning: {warning}", file=sys.stderr)
    print(f"twoway-sql: wrote {output}", file=sys.stderr)
