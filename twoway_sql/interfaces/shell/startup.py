"""What the DuckDB shell is given at its start: statements, and settings for the extension."""

import os
import sys
from pathlib import Path
from typing import Any

import duckdb

from ...declare import FUNCTIONS, Function
from ...engines.backend import ConnectionBackend
from ...engines.database import open_database
from ...engines.gateway import Gateway
from ...errors import TwowayError
from ...macros import script
from ...results.store import Store
from ...sql import Sql, aliased, identifier, joined, render
from .. import calls
from .arguments import Arguments

EXTENSION = Path(__file__).resolve().with_name("twoway_shell.duckdb_extension")
_MARK = "-- Written by twoway-sql install --init. Write it again after each upgrade.\n"


def environment() -> dict[str, str]:
    """This process's variables, and those that extension/extension.c reads."""
    return os.environ | _settings()


def _settings() -> dict[str, str]:
    columns = [
        render("shell/session.call", type=calls.reply_type(function), name=_udf(function))
        for function in FUNCTIONS.values()
    ]
    # The worker imports what this process would, and nothing from the user's working folder.
    path = list(map(os.path.abspath, sys.path))
    program = f"import sys; sys.path[:] = {path!a}; from {__package__}.worker import main; main()"
    return {
        "TWOWAY_SHELL_CALLS": render("shell/session.calls", columns=joined(columns)),
        "TWOWAY_SHELL_CHECKPOINT": render("shell/session.checkpoint"),
        "TWOWAY_SHELL_PROGRAM": program,
        "TWOWAY_SHELL_PYTHON": sys.executable,
        "TWOWAY_SHELL_RESET": render("shell/session.reset"),
    }


def load_statements() -> list[str]:
    return [render("shell/session.load", path=str(EXTENSION)), render("shell/session.anchor")]


def statements(arguments: Arguments) -> list[str]:
    """Everything that `twoway_sql.install` does to a connection. None changes the user's file."""
    guard = [] if arguments.has("-unsigned") else [render("shell/session.refuse_unsigned")]
    return [*load_statements(), *guard, *_open_store(arguments), *_macros()]


def write_init(path: str) -> None:
    """A script for `duckdb -unsigned -init`. Only an earlier one is replaced."""
    if not EXTENSION.is_file():
        raise TwowayError(
            "The DuckDB shell needs our extension, which is built on Linux and macOS when "
            "twoway_sql is installed with a C compiler. Without it, use twoway-sql shell."
        )
    # Some of them are SQL, which is to be passed on as text.
    settings = joined(aliased(str.__str__(value), name) for name, value in _settings().items())
    offer = render("shell/session.offer_settings", settings=settings)
    parts = [offer, *load_statements(), render("shell/session.withdraw_settings"), *_macros()]
    target = Path(path).expanduser()
    try:
        if target.is_file() and (old := target.read_bytes()) and not old.startswith(_MARK.encode()):
            raise TwowayError(
                f"{path} exists and was not written by twoway-sql, so it is not replaced. Choose "
                "another name; your own script can take that one in with .read."
            )
        target.write_text(_MARK + "".join(f"{part};\n" for part in parts), encoding="utf-8")
    except OSError as error:
        raise TwowayError(f"{path} cannot be written ({error.strerror}). Check it.") from error


def _macros() -> list[str]:
    of_functions = [
        render("calls/macros.create", **calls.macro_parts(function), udf=_udf(function))
        for function in FUNCTIONS.values()
    ]
    return [*of_functions, *script.statements(temporary=True)]


def _udf(function: Function) -> Sql:
    return identifier(f"__twoway_call_{function.name}")


class _Rehearsal(ConnectionBackend):
    """Keeps the statements that change something."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        super().__init__(connection)
        self.changes: list[str] = []

    def execute(self, statement: str) -> list[tuple[Any, ...]]:
        parsed = self.connection.extract_statements(statement)
        if any(part.type != duckdb.StatementType.SELECT for part in parsed):
            self.changes.append(statement)
        return super().execute(statement)


def _open_store(arguments: Arguments) -> list[str]:
    """Create or check the database here, and return what the shell must repeat in its session.

    That is nothing, unless the database is read-only and results need a place in memory.
    """
    path = arguments.database
    shell_creates = arguments.has("-storage-version") and not os.path.exists(path)
    if path == ":memory:" or shell_creates:
        return []
    with open_database(path, read_only=arguments.has("-readonly")) as con:
        rehearsal = _Rehearsal(con)
        Store(Gateway(rehearsal)).open()
    return rehearsal.changes
