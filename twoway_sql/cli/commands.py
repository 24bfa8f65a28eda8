"""The commands that act on a database, and are not functions of records."""

import argparse
import sys
import warnings
from collections.abc import Callable
from typing import Any

from ..declare.reader_options import READER_OPTIONS
from ..engines.backend import ConnectionBackend
from ..engines.database import open_database
from ..engines.gateway import Gateway
from ..interfaces import exporting, managing
from ..interfaces.reading import read
from ..macros import script
from ..publishing.publish import FORMATS, LEVELS, publish
from ..publishing.report import report
from ..publishing.selection import open_existing, opened
from ..publishing.tables.table import OPTIONS as TABLE_OPTIONS
from ..results.snapshot import Snapshot
from ..results.summary import grid, number
from .compiling import compile_kernels
from .flags import add_options
from .output import add_output, write_listing, write_output

# Makes the parser of a command from its name, its description and what carries it out.
AddCommand = Callable[[str, str, Callable[..., int | None]], argparse.ArgumentParser]


def add_commands(add: AddCommand) -> None:
    install = add(
        "install", "Store the plain-SQL macros in a database, or compile the kernels.", _install
    )
    install.add_argument("db", nargs="?", help="The DuckDB file; made if missing.")
    install.add_argument("--print", action="store_true", dest="show", help="Print the script.")
    install.add_argument(
        "--compile",
        action="store_true",
        help="Compile the kernels, so that no later job waits for that. The default if nothing "
        "else is asked for.",
    )
    install.add_argument(
        "--init",
        metavar="FILE",
        help="Write a script with which duckdb -unsigned -init FILE has every function.",
    )

    copy = add("read", "Copy a file, such as Stata's or a messy CSV, into a new table.", _read)
    copy.add_argument("data", help="A file or a glob.")
    copy.add_argument("--db", required=True, help="The DuckDB file; made if missing.")
    copy.add_argument("--table", required=True, help="The new table's name.")
    copy.add_argument(
        "--ids", action="extend", nargs="+", default=[], help="Columns that hold ids."
    )
    add_options(copy, READER_OPTIONS.values())

    def on_fits(name: str, description: str, run: Callable[..., None]) -> argparse.ArgumentParser:
        command = add(name, description, run)
        command.add_argument("db", help="The DuckDB file that holds the fits.")
        return command

    listing = on_fits("fits", managing.LIST.description, _list)
    listing.add_argument("--output", metavar="FILE", help="A file to write the list to.")
    show = on_fits("show", managing.SHOW.description, _show)
    for command in (show, on_fits("drop", managing.DROP.description, _drop)):
        command.add_argument("name", help="The fit.")
    add_output(show)
    paper = on_fits("table", exporting.PAPER.description, _table)
    paper.add_argument("names", nargs="*", help="The fits. Default: all with a decomposition.")
    paper.add_argument("--fits", action="extend", nargs="+", default=[], help="The same.")
    add_options(paper, TABLE_OPTIONS.values())
    _add_publish(on_fits("publish", "Write fits without their records, for BI tools.", _publish))
    page = on_fits("report", "Write one web page that compares fits.", _report)
    page.add_argument("target", help="The HTML file. Only an earlier report is replaced.")
    _add_fits(page)


def _add_fits(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--fits", action="extend", nargs="+", metavar="NAME", help="The fits. Default: all."
    )


def _add_publish(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "target", help="A .duckdb file or a folder. Only an earlier publication is replaced."
    )
    _add_fits(command)
    command.add_argument(
        "--source", help="A postgresql:// or sc:// URL. The target is then a schema there."
    )
    command.add_argument(
        "--format", choices=FORMATS, help="Default: duckdb for a .duckdb file, else parquet."
    )
    command.add_argument(
        "--include",
        action="extend",
        nargs="+",
        choices=LEVELS,
        help="Also publish the tables that have a row for each firm, or for each worker.",
    )
    command.add_argument(
        "--min-cell",
        type=int,
        metavar="N",
        help="Withhold whatever is not known to rest on at least N workers and N firms.",
    )


def _list(db: str, output: str | None) -> None:
    with opened(db) as store:
        write_listing(store, output)
        records = store.records()
    columns = ["fit", "function", "created", "rows", "workers", "firms", "converged", "warnings"]
    for record in records:
        record["created"] = f"{record['created']:%Y-%m-%d %H:%M} UTC"
        record["converged"] = "yes" if record["converged"] else "NO"
        record["warnings"] = len(record["warnings"])
    lines = [[number(record[column]) for column in columns] for record in records]
    print(grid([columns, *lines], labels=3) if lines else f"{db} holds no fits.")


def _show(db: str, name: str, output: str | None, table: str | None) -> None:
    with opened(db) as store:
        write_output(store, name, output, table)
        print(Snapshot.take(store, name).summary())


def _table(db: str, names: list[str], fits: list[str], **given: Any) -> None:
    options = exporting.PAPER.check({**given, "fits": [*names, *fits]})
    with opened(db) as store:
        text = exporting.stored_table(store, **options)
    print(f"Wrote {options['output']}.\n" if options["output"] else text, end="")


def _drop(db: str, name: str) -> None:
    with open_existing(db, read_only=False) as con:
        managing.drop(name, con)
    print(f"Dropped the fit {name!r}.")


def _publish(db: str, target: str, **options: Any) -> None:
    lines = [["fit", "table", "published"]]
    for row in publish(db, target, **options):
        parts = ["no" if row["rows"] is None else f"{row['rows']:,} row" + "s" * (row["rows"] != 1)]
        parts += [f"{row['suppressed']:,} suppressed"] if row["suppressed"] else []
        parts += [row["note"]] if row["note"] else []
        lines.append([row["fit"], row["name"], "; ".join(parts)])
    print(f"{grid(lines, labels=3)}\n\nWrote {target}.")


def _report(db: str, target: str, fits: list[str] | None) -> None:
    report(db, target, fits=fits)
    print(f"Wrote {target}.")


def _read(data: str, db: str, table: str, **options: Any) -> None:
    with open_database(db) as con, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ((rows,),) = read(data, table=table, con=con, **options).count("*").fetchall()
    for warning in caught:
        print(f"twoway-sql: warning: {warning.message}", file=sys.stderr)
    print(f"Stored {rows:,} rows as {table} in {db}.")


def _install(db: str | None, show: bool, init: str | None, compile: bool) -> None:
    if init is not None:
        from ..interfaces.shell.startup import write_init

        write_init(init)
        print(f"Wrote {init}. Run: duckdb -unsigned -init {init}", file=sys.stderr)
    if compile or (db is None and not show and init is None):
        compile_kernels(lambda name: print(f"Compiling the kernels of {name}.", file=sys.stderr))
    if db is None and not show:
        return
    if db is not None:
        with open_database(db) as con:
            count = script.store(Gateway(ConnectionBackend(con)))
    print(script.script().rstrip() if show else f"Stored {count} macros in {db}.")
