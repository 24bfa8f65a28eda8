"""Keeps the settings and the macros of a user's session from changing what our SQL means."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from ..errors import TwowayError
from ..sql import identifier, is_called, joined, render
from .backend import Backend
from .gateway import Gateway

if TYPE_CHECKING:
    import pyarrow as pa

# The value that our SQL is written for, and then other ways in which DuckDB shows it. With any
# other, a query gives other rows.
MEANINGS = {
    "default_order": ("ascending", "asc"),
    "default_null_order": ("nulls_last",),
    "default_collation": ("",),
    "dialect_compatibility_mode": ("none",),
    "integer_division": ("false",),
    "null_on_division_by_zero": ("false",),
}
# With any other value of these, a step may fail, but it gives no other rows.
MANNERS = {
    "arrow_lossless_conversion": ("false",),
    "arrow_output_list_view": ("false",),
    "arrow_output_version": ("1.0",),
    "disable_timestamptz_casts": ("false",),
    "errors_as_json": ("false",),
    "ieee_floating_point_ops": ("true",),
    "preserve_identifier_case": ("true", "preserve_case"),
    "preserve_insertion_order": ("true",),
    "produce_arrow_string_view": ("false",),
}
# What a user's own expressions and views mean is still theirs to say.
_OF_EXPRESSIONS = ("integer_division", "ieee_floating_point_ops", "null_on_division_by_zero")
# DuckDB calls these for syntax such as [1, 2] and count(*), where no name can be qualified.
_UNWRITTEN = {"array_extract", "count_star", "list_value", "row", "struct_extract", "struct_pack"}
_NO_CODE = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|--.*"""


class PlainSession(Backend):
    """A session in which our SQL means what it does in a new one. Made by `plain_session`."""

    def __init__(self, backend: Backend, own: dict[str, str], replaced: set[str]) -> None:
        self._backend, self._replaced, self._records = backend, replaced, ""
        self.streams_text = backend.streams_text
        self._own = {name: value for name, value in own.items() if name in _OF_EXPRESSIONS}

    def will_read(self, relation: str, expressions: str) -> None:
        """Name the user's data, and give the text of the options that are read against them."""
        self._records = f"FROM {relation}"
        for name in sorted(self._replaced):
            if re.search(rf"(?i)(?<!\w){name}\s*\(", expressions):
                if is_called(name):
                    raise _conflict(name)
                self._replaced.remove(name)

    def execute(self, statement: str) -> list[tuple[Any, ...]]:
        own = self._own if self._records and self._records in statement else {}
        for name, value in own.items():
            self._backend.execute(_setting(name, value))
        rows = self._backend.execute(self._qualified(statement))
        for name in own:
            self._backend.execute(_setting(name, (MEANINGS | MANNERS)[name][0]))
        return rows

    def stream(self, query: str) -> Iterator["pa.RecordBatch"]:
        return self._backend.stream(self._qualified(query))

    def expose(self, data: Any) -> Any:
        return self._backend.expose(data)

    def aside(self) -> Any:
        return self._backend.aside()

    def _qualified(self, statement: str) -> str:
        if not self._replaced:
            return statement
        call = rf"(?i){_NO_CODE}|(?<![\w.])({'|'.join(self._replaced)})(?=\s*\()"
        return re.sub(call, lambda m: f"system.main.{m[1]}" if m[1] else m[0], statement)


@contextmanager
def plain_session(backend: Backend) -> Iterator[PlainSession]:
    """Changes only this session's settings, and puts them back."""
    if backend.is_new:
        # Listing DuckDB's functions would be a good part of a small job.
        yield PlainSession(backend, {}, set())
        return
    # A gateway of its own, so that they are put back even after Ctrl-C.
    gateway, wanted = Gateway(backend), MEANINGS | MANNERS
    replaced = {name for (name,) in gateway.run("session.replaced_functions")}
    for name in sorted(replaced):
        if name in _UNWRITTEN or not name.isidentifier():
            raise _conflict(name)
    rows = gateway.run("session.settings", names=joined([*wanted, "lock_configuration"]))
    settings = {name: (value, scope) for name, value, scope in rows}
    own = {
        name: settings[name][0]
        for name in wanted.keys() & settings.keys()
        if str(settings[name][0]).lower() not in wanted[name]
    }
    if settings["lock_configuration"][0] == "true":
        if names := sorted(own.keys() & MEANINGS.keys()):
            raise TwowayError(
                f"The setting {names[0]} is {own[names[0]]!r}, which would change the results, and "
                "the configuration is locked. Use a connection that has DuckDB's default for it."
            )
        own = {}
    with ExitStack() as stack:
        for name in sorted(own):
            gateway.run("session.set", setting=identifier(name), value=wanted[name][0])
            stack.push(_putting_back(gateway, name, *settings[name]))
        yield PlainSession(backend, own, replaced)


def _putting_back(gateway: Gateway, name: str, value: str, scope: str) -> Any:
    def put_back(kind: object, error: BaseException | None, trace: object) -> None:
        try:
            step = "session.set" if scope == "LOCAL" else "session.reset"
            gateway.run(step, setting=identifier(name), value=value)
        except TwowayError:
            # Nothing runs in a transaction that has failed.
            if isinstance(error, TwowayError):
                error.args = (f"{error}\nThen put a setting back: {_setting(name, value)}",)

    return put_back


def _setting(name: str, value: str) -> str:
    return render("session.set", setting=identifier(name), value=value)


def _conflict(name: str) -> TwowayError:
    return TwowayError(
        f"The database has a macro {name!r} in place of DuckDB's own function, which twoway_sql "
        "needs. Rename or drop the macro."
    )
