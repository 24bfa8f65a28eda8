"""Calls from SQL: a table macro for each function, and the UDF through which it reaches Python.

The UDF cannot use the connection that is running it, so it fits on a cursor of that connection.
A cursor is another session: it sees no temporary table and no uncommitted change. The macro
therefore sends a fingerprint of the table as its caller sees it, and a cursor that sees anything
else refuses to go on.
"""

import inspect
import json
import threading
import weakref
from collections.abc import Callable
from typing import Any
from uuid import uuid4

import duckdb

from ..declare import FUNCTIONS, Function
from ..engines.backend import Backend, ConnectionBackend
from ..engines.gateway import Gateway
from ..engines.interrupts import forwarded_interrupt
from ..errors import TwowayError
from ..inputs.sources import FILE_PATTERN, is_table_despite_looks
from ..results.store import Store
from ..sql import Sql, identifier, joined, literal, render
from . import exporting  # noqa: F401 (it declares its commands)
from .managing import Command

# DuckDB holds no reference that keeps a UDF's callable alive.
_CALLABLES: list[Callable[..., Any]] = []


def install(con: duckdb.DuckDBPyConnection, gateway: Gateway) -> None:
    """Create the macros in `con`. They are temporary, because they need this process."""
    # UDFs belong to the database and not to the connection, so each connection names its own.
    udf = f"__twoway_call_{uuid4().hex[:12]}"
    call = _udf(weakref.ref(con))
    _CALLABLES.append(call)
    for function in FUNCTIONS.values():
        name = f"{udf}_{function.name}"
        returns = duckdb.sqltype(reply_type(function))
        con.create_function(name, call, ["VARCHAR"], returns, type="arrow", side_effects=True)  # type: ignore[call-overload]
        gateway.run("calls/macros.create", **macro_parts(function), udf=identifier(name))


def row_type(function: Function) -> Sql:
    """A macro's types are fixed, so it returns the user's own values as text."""
    columns = [
        Sql(f"{identifier(c.name)} {c.type or 'VARCHAR'}") for c in function.tables[0].columns
    ]
    return Sql(f"STRUCT({joined(columns)})")


def reply_type(function: Function) -> Sql:
    """What a macro's UDF returns, here and in the shell."""
    return Sql(f"STRUCT(error VARCHAR, rows {row_type(function)}[])")


def macro_parts(function: Function) -> dict[str, Any]:
    """What `calls/macros.create` needs to know of a function."""
    names = list(map(identifier, function.options))
    parameters = [
        name
        if option.default is inspect.Parameter.empty
        else Sql(f"{name} := {literal(None if option.many else option.default)}")
        for name, option in zip(names, function.options.values(), strict=True)
    ]
    return {
        "macro": identifier(f"twoway_{function.name}"),
        "parameters": joined([Sql("data")] * function.takes_data + parameters),
        "function": function.name,
        "data": Sql("data") if function.takes_data else None,
        # A struct cannot be empty.
        "options": joined(Sql(f"{name} := {name}") for name in names) or Sql("unused := 0"),
        "file_pattern": FILE_PATTERN,
        "is_returned": _is_returned(function),
    }


def _is_returned(function: Function) -> Sql:
    """The macro's test of a column's name: optional columns need one of their options."""
    tests = [Sql("true")]
    for column in function.tables[0].columns:
        given = [
            render(
                f"calls/macros.{'equals' if value else 'given'}",
                option=identifier(name),
                value=value,
            )
            for name, _, value in (item.partition("=") for item in column.only_with)
        ]
        if given:
            tests.append(
                render("calls/macros.needs", column=column.name, given=joined(given, " OR "))
            )
    return joined(tests, " AND ")


def reply_query(backend: Backend, request: str, pause: Callable[[], None]) -> Sql:
    """Answer a request, and return a query for the UDF's value: the main table or an error."""
    function = FUNCTIONS[json.loads(request)["function"]]
    try:
        table = answer(backend, request, pause)
        step = "success_of_query" if isinstance(function, Command) else "success"
        return render(f"calls/macros.{step}", table=table, type=row_type(function))
    except (TwowayError, KeyboardInterrupt) as error:
        return failure_query(function, str(error) or "Interrupted.")


def failure_query(function: Function, message: str) -> Sql:
    return render("calls/macros.failure", message=message, type=row_type(function))


def answer(backend: Backend, request: str, pause: Callable[[], None]) -> Sql:
    """Carry out a macro's request on another session, and return its main table."""
    call = json.loads(request)
    function, gateway = FUNCTIONS[call["function"]], Gateway(backend)
    _refuse_session_state(call["options"])
    gateway.run("calls/macros.use", schema=identifier(call["database"], call["schema"]))
    if call["search_path"]:
        gateway.run("store/fits.set_search_path", path=call["search_path"])
    _adopt_settings(gateway, call["settings"])
    if isinstance(function, Command):
        return Sql(f"({function.query(gateway, call['options'])})")
    if isinstance(call["data"], str) and is_table_despite_looks(gateway, call["data"]):
        raise TwowayError(
            f"{call['data']!r} looks like a path. To name the table, put the last part of its "
            "name in double quotes."
        )
    try:
        (seen,) = gateway.row(
            "calls/macros.fingerprint", data=call["data"], file_pattern=FILE_PATTERN
        )
    except TwowayError:
        seen = None
    if seen != call["fingerprint"]:
        raise TwowayError(
            f"twoway_{function.name} runs in a session of its own, which does not see "
            f"{call['data']!r} as yours does: it is a temporary table or view, has uncommitted "
            "changes, or gives other rows each time. Copy it to an ordinary table and COMMIT, or "
            f"call twoway_sql.{function.name} from Python."
        )
    name = function.run(backend, call["data"], call["options"], pause)
    return Store(gateway).find(name).tables[function.tables[0].name]


def _adopt_settings(gateway: Gateway, settings: dict[str, str | None]) -> None:
    """With another time zone, say, `year(paid_at)` would silently give other periods."""
    own = json.loads(gateway.row("calls/macros.settings")[0])
    for name, value in settings.items():
        if own.get(name) != value:
            gateway.run("calls/macros.set", setting=identifier(name), value=value or "")


def _refuse_session_state(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if "getvariable" in str(value).lower():
            raise TwowayError(
                f"{name} reads a variable, which the fit's own session would see as NULL. Write "
                "the value into the expression."
            )


def _udf(owner: "weakref.ref[duckdb.DuckDBPyConnection]") -> Callable[[Any], Any]:
    """The reference is weak so that dropping the connection still releases its file."""
    # DuckDB may run the calls of one query at once, and their writes would conflict.
    one_at_a_time = threading.Lock()

    def call(requests: Any) -> Any:
        import pyarrow as pa

        return pa.concat_arrays([reply(request) for request in requests.to_pylist()])

    def reply(request: str) -> Any:
        con = owner()
        assert con is not None, "only the connection that owns the macros can call them"
        with forwarded_interrupt() as pause, one_at_a_time, con.cursor() as cursor:
            query = reply_query(ConnectionBackend(cursor), request, pause)
            return cursor.sql(query).to_arrow_table()[0].combine_chunks()

    return call
