"""The commands that act on a database, and are not functions of records."""

import argparse
from collections.abc import Callable

from .backend import ConnectionBackend
from .connection import open_database
from .errors import TwowayError
from .gateway import Gateway
from .macros import script

# Makes the parser of a command from its name, its description and what carries it out.
AddCommand = Callable[[str, str, Callable[..., int | None]], argparse.ArgumentParser]


def add_commands(add: AddCommand) -> None:
    install = add("install", "Store the plain-SQL macros in a database, for any client.", _install)
    install.add_argument("db", nargs="?", help="The DuckDB file; made if missing.")
    install.add_argument("--print", action="store_true", dest="show", help="Print the script.")


def _install(db: str | None, show: bool) -> None:
    if db is None and not show:
        raise TwowayError("Name the database to store the macros in, or use --print.")
    if db is not None:
        with open_database(db) as con:
            count = script.store(Gateway(ConnectionBackend(con)))
    print(script.script().rstrip() if show else f"Stored {count} macros in {db}.")
