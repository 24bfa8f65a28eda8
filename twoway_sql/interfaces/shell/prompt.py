"""A plain SQL prompt on a Python connection, for where the DuckDB shell cannot be used."""

import csv
import json
import re
import signal
import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import duckdb

from ...errors import TwowayError, suggest
from ...sql import render
from ..connection import connect
from .arguments import Arguments
from .notices import show_warnings

_MODES = ("box", "csv", "json")
_FLAGS = (
    "-bail", "-batch", "-box", "-c", "-cmd", "-csv", "-f", "-header", "-json", "-no-init",
    "-noheader", "-nullvalue", "-plain", "-readonly", "-s",
)  # fmt: skip
_HELP = """\
.mode box|csv|json   Choose how results are printed
.read FILE           Run a script
.tables              List the tables
.quit                Leave"""

# The columns with which statements such as SET and INSERT answer. The shell does not show them.
_RECEIPTS = (["Success"], ["Count"])
_QUERIES = (duckdb.StatementType.SELECT, duckdb.StatementType.EXECUTE)

# Comments, then text in which a semicolon ends nothing. One that is still open takes the rest.
_TOKEN = re.compile(
    r"""(?P<blank> \s+ | --[^\n]* | /\*.*?\*/ )
      | /\*.* | [eE]'(?:[^'\\]|\\.|'')*'? | '[^']*'? | "[^"]*"?
      | (?P<tag>\$(?:[^\W\d]\w*)?\$) .*? (?:(?P=tag)|\Z) | \w[\w$]* | .""",
    re.VERBOSE | re.DOTALL,
)


def split_statements(text: str) -> tuple[list[str], str]:
    """The statements that a semicolon ends, and the start of the next one, if any."""
    statements: list[str] = []
    start = None
    for token in _TOKEN.finditer(text):
        if token[0] == ";":
            statements += [] if start is None else [text[start : token.start()]]
            start = None
        elif start is None and not token["blank"]:
            start = token.start()
    return statements, "" if start is None else text[start:]


class _LeaveError(Exception):
    """The user has asked to leave, or a statement has failed and no more may run."""


class Prompt:
    def __init__(self, con: duckdb.DuckDBPyConnection, bail: bool) -> None:
        self._con, self._bail = con, bail
        self._mode, self._header, self._null = "box", True, "NULL"
        self._pending = ""
        self.failed = False

    def apply(self, flag: str, value: str) -> None:
        if flag[1:] in _MODES:
            self._mode = flag[1:]
        elif flag in ("-header", "-noheader"):
            self._header = flag == "-header"
        elif flag == "-nullvalue":
            self._null = value
        elif flag in ("-c", "-s", "-cmd"):
            self.run_script(value.splitlines(keepends=True), bail=flag != "-cmd")
        elif flag == "-f":
            self.run_script(_lines_of(value), bail=True)

    def run_script(self, lines: Iterable[str], bail: bool = False) -> None:
        for line in lines:
            self._take(line, bail)
        last, self._pending = self._pending, ""
        if last:
            self._attempt(last, bail)

    def converse(self) -> None:
        with suppress(ImportError):
            import_module("readline")  # Gives `input` history and line editing.
        print('Enter ".help" for usage hints.')
        while True:
            try:
                self._take(input("   ...> " if self._pending else "twoway> ") + "\n", bail=False)
            except KeyboardInterrupt:
                self._con.interrupt()
                self._pending = ""
                print("\nInterrupted.", file=sys.stderr)
            except EOFError:
                print()
                return
            finally:
                self.failed = False

    def _take(self, line: str, bail: bool) -> None:
        if line.startswith(".") and not self._pending:
            commands = [line]
        elif ";" in line or not self._pending or self._pending.startswith("/*"):
            commands, self._pending = split_statements(self._pending + line)
        else:
            commands, self._pending = [], self._pending + line
        for command in commands:
            self._attempt(command, bail)

    def _attempt(self, command: str, bail: bool) -> None:
        try:
            if command.startswith("."):
                self._dot(command, bail)
            else:
                self._show(command)
        except RuntimeError as error:
            # This is how DuckDB reports Ctrl-C.
            if "interrupted" not in str(error):
                raise
            raise KeyboardInterrupt from None
        except (duckdb.Error, TwowayError) as error:
            # A fit reports Ctrl-C as its error, and the script must not go on.
            if str(error).endswith(("Interrupted.", "Interrupted!")):
                raise KeyboardInterrupt from None
            print(error, file=sys.stderr, flush=True)
            self.failed = True
            if bail or self._bail:
                raise _LeaveError from None

    def _dot(self, command: str, bail: bool) -> None:
        name, _, argument = command.strip().partition(" ")
        argument = argument.strip().strip("'\"")
        if name in (".quit", ".exit", ".q") and not argument:
            raise _LeaveError
        if name == ".mode" and argument in _MODES:
            self._mode = argument
        elif name == ".read":
            self.run_script(_lines_of(argument), bail)
        elif name == ".tables" and not argument:
            self._show(render("shell/prompt.tables"))
        elif name == ".help":
            print(_HELP)
        else:
            raise TwowayError(f"The plain prompt has no {command.strip()!r}. It has:\n{_HELP}")

    def _show(self, statement: str) -> None:
        """Each way of printing runs the query once, which matters when it is a fit."""
        relation = self._con.sql(statement)
        kind = self._con.extract_statements(statement)[-1].type
        if relation is None or (relation.columns in _RECEIPTS and kind not in _QUERIES):
            return
        if kind == duckdb.StatementType.EXPLAIN:
            print(*(row[-1] for row in relation.fetchall()), sep="\n")
        elif self._mode == "box":
            print(str(relation).rstrip("\n"))
        elif self._mode == "csv":
            rows = _rows(relation, "as_text")
            writer = csv.writer(sys.stdout, lineterminator="\n")
            writer.writerows([relation.columns] * self._header)
            writer.writerows([self._null if v is None else v for v in row] for row in rows)
        else:
            keys = [json.dumps(name, ensure_ascii=False) for name in relation.columns]
            objects = [
                "{" + ",".join(map(":".join, zip(keys, row, strict=True))) + "}"
                for row in _rows(relation, "as_json")
            ]
            print("[" + ",\n".join(objects) + "]")
        sys.stdout.flush()


def _rows(relation: duckdb.DuckDBPyRelation, step: str) -> list[tuple[str, ...]]:
    # DuckDB 2.0 takes a subclass of `str` for the name of a column.
    return relation.project(str(render(f"shell/prompt.{step}"))).fetchall()


def _lines_of(path: str) -> list[str]:
    try:
        return Path(path).expanduser().read_text("utf-8-sig").splitlines(keepends=True)
    except (OSError, UnicodeError) as error:
        raise TwowayError(f"The script {path!r} cannot be read. {error}") from None


def run_prompt(arguments: Arguments) -> int:
    """As in the DuckDB shell, flags act in order, and a script goes on after an error."""
    for flag, _ in arguments.flags:
        if flag not in _FLAGS:
            hint = suggest(flag, _FLAGS, "options")
            raise TwowayError(f"The plain prompt has no option {flag}. {hint}")
    with connect(arguments.database, arguments.has("-readonly")) as con, warnings.catch_warnings():
        show_warnings()
        con.execute(render("shell/prompt.settings"))
        prompt = Prompt(con, arguments.has("-bail"))
        try:
            for flag, value in arguments.flags:
                prompt.apply(flag, value)
            if arguments.has("-c", "-s", "-f"):
                raise _LeaveError
            if sys.stdin.isatty() and not arguments.has("-batch"):
                prompt.converse()
            else:
                prompt.run_script(sys.stdin)
        except _LeaveError:
            pass
        except KeyboardInterrupt:
            con.interrupt()
            print("Interrupted.", file=sys.stderr)
            return 128 + signal.SIGINT
    return int(prompt.failed)
