"""The command line: one command for each declared function."""

import argparse
import csv
import gc
import io
import json
import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

from ..declare import FUNCTIONS, Function
from ..declare.run_options import RUN_OPTIONS, SOURCE
from ..engines.addresses import hide_urls
from ..engines.backend import ConnectionBackend
from ..engines.database import open_database
from ..engines.gateway import Gateway
from ..errors import TwowayError, TwowayWarning, suggest
from ..interfaces.managing import Command
from ..results.fit import Fit
from ..results.markup import csv_cell
from ..results.store import Store
from ..version import __version__
from .commands import add_commands
from .flags import add_options, joined_lists
from .output import add_output, check_output, write_output


class _Parser(argparse.ArgumentParser):
    """Suggests the nearest command, flag or choice."""

    def error(self, message: str) -> NoReturn:
        if found := re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message):
            choices = [choice.strip("'") for choice in found[2].split(", ")]
            message = f"{message[: found.end(1) + 1]}. {suggest(found[1], choices, 'choices')}"
        self.exit(2, f"{self.prog}: error: {hide_urls(message)}\nSee {self.prog} --help.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        arguments, unknown = super().parse_known_args(args and joined_lists(self, args), namespace)
        if unknown:
            flags = [flag for action in self._actions for flag in action.option_strings]
            hint = suggest(unknown[0].split("=")[0], flags, "options")
            self.error(f"unrecognized argument {unknown[0]!r}. {hint}")
        return arguments, unknown


def run() -> NoReturn:
    """The program `twoway-sql`."""
    # numba makes many long-lived objects. Sweeping them as they load, and again at exit, would
    # take a tenth of a typical run.
    gc.set_threshold(500_000)
    # After each product, OpenBLAS's threads would spin for a tenth of a second beside our own.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # Windows gives redirected output a code page that lacks most letters and all box lines.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    status = main()
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 1 for an error, 2 for misuse, 130 for Ctrl-C."""
    argv = sys.argv[1:] if argv is None else list(argv)
    # The shell's flags are DuckDB's own, so they are passed on unread.
    shell = {"command": _shell, "arguments": argv[1:]}
    arguments: dict[str, Any] = (
        shell
        if argv[:1] == ["shell"]
        else vars(build_parser(next(iter(argv), None)).parse_args(argv))
    )
    if arguments.pop("verbose", False):
        logging.getLogger("twoway_sql").addHandler(logging.StreamHandler())
        logging.getLogger("twoway_sql").setLevel(logging.DEBUG)
    try:
        status = arguments.pop("command")(**arguments)
        sys.stdout.flush()
    except TwowayError as error:
        print(f"twoway-sql: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("twoway-sql: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader, such as `head`, has what it wants. Python would flush once more at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status or 0


def build_parser(first: str | None = None) -> argparse.ArgumentParser:
    """Given the `first` argument, other commands go without their flags, which saves time."""
    parser = _Parser(
        prog="twoway-sql",
        description="Worker and firm effects, estimated inside DuckDB.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"twoway-sql {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, description: str, run: Callable[..., int | None]) -> argparse.ArgumentParser:
        summary = description.splitlines()[0]
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        command.set_defaults(command=run)
        return command

    for function in FUNCTIONS.values():
        if isinstance(function, Command):
            continue
        command = add(function.name, function.description, partial(_run_function, function))
        if first in (None, function.name):
            _add_function(command, function)
    add("shell", "Open the DuckDB shell, with every twoway_* function in it.", _shell)
    review = add("sql", "Print the statements that a function would send to a warehouse.", _sql)
    functions = review.add_subparsers(title="functions", metavar="FUNCTION", required=True)
    for function in FUNCTIONS.values():
        if function.takes_data and first in (None, "sql"):
            summary = function.description.splitlines()[0]
            command = functions.add_parser(function.name, help=summary, allow_abbrev=False)
            command.set_defaults(function=function)
            _add_review(command, function)
    add_commands(add)
    return parser


def _shell(arguments: list[str]) -> int:
    from ..interfaces.shell.launch import run_shell

    return run_shell(arguments)


def _sql(function: Function, data: str, dialect: str | None, **options: Any) -> None:
    from .rehearsal import script

    print(script(function, data, dialect, options), end="")


def _add_review(command: argparse.ArgumentParser, function: Function) -> None:
    command.add_argument("data", nargs="?", default="records", help="The table. Default: records.")
    command.add_argument(
        "--dialect", choices=["postgres", "spark"], help="Default: that of --source, or postgres."
    )
    command.add_argument("--source", help="A URL at which to look up the table's column types.")
    add_options(command, function.options.values())


def _add_function(command: argparse.ArgumentParser, function: Function) -> None:
    if function.takes_data:
        command.add_argument("data", help="A file, a glob, or a table in --db or --source.")
    add_options(command, function.options.values())
    add_options(command, [SOURCE] * function.takes_data + list(RUN_OPTIONS.values()))
    command.add_argument("--db", help="The DuckDB file that gets the results; made if missing.")
    command.add_argument(
        "--format",
        choices=["summary", "csv", "json"],
        default="summary",
        help=f"Print the summary (the default), or the {function.tables[0].name} table alone.",
    )
    add_output(command)
    command.add_argument("--verbose", action="store_true", help="Show and time each SQL step.")


def _run_function(
    function: Function,
    db: str | None,
    format: str,
    output: str | None,
    table: str | None,
    data: str | None = None,
    **options: Any,
) -> None:
    is_new = not (db and os.path.exists(os.path.expanduser(db)))
    with open_database(db or ":memory:") as con, warnings.catch_warnings():
        warnings.simplefilter("ignore", TwowayWarning)
        check_output(con, function, data, options, output, table)
        fit = Fit(con, function.run(ConnectionBackend(con, is_new), data, options))
        for warning in fit.warnings:
            print(f"twoway-sql: warning: {warning}", file=sys.stderr)
        # First, so that a reader such as `head` does not cut the file off.
        try:
            write_output(Store(Gateway(ConnectionBackend(con))), fit.name, output, table)
        except TwowayError:
            _print_fit(fit, format)
            raise
        _print_fit(fit, format)


def _print_fit(fit: Fit, format: str) -> None:
    if format == "summary":
        print(fit)
        return
    table = fit[fit.tables[0]]
    rows = table.fetchall()
    if format == "json":
        json.dump(
            [dict(zip(table.columns, row, strict=True)) for row in rows], sys.stdout, indent=1
        )
        print()
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(table.columns)
        writer.writerows(map(csv_cell, row) for row in rows)
