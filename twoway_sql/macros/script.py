"""Turns each declared macro into its CREATE MACRO statement.

A macro's body is the text of a step, given to DuckDB's `query` function with the arguments
spliced in. So an argument can be an expression, a parameter called `worker` cannot capture the
column `worker`, and a stored macro is plain text that any DuckDB version can keep.
"""

import re
from functools import cache

from ..engines.gateway import Gateway
from ..errors import TwowayError
from ..sql import Sql, identifier, joined, literal, render
from .declarations import MACROS, Macro, Parameter

# Marks the macros that we may replace.
MARK = "Made by twoway_sql."


def statements(temporary: bool = True) -> list[str]:
    """One statement for each macro, for a session or to be stored in its database."""
    return [create_statement(macro.name, temporary) for macro in MACROS]


def install(gateway: Gateway) -> None:
    """Make the macros for this session only."""
    for statement in statements():
        gateway.run("macros/script.statement", statement=statement)


def store(gateway: Gateway) -> int:
    """Store the macros in the current database, in place of earlier versions, and count them."""
    comments = {name.lower(): comment for name, comment in gateway.run("macros/script.stored")}
    for macro in MACROS:
        if not (comments.get(macro.name, MARK) or "").endswith(MARK):
            raise TwowayError(
                f"The database has a macro {macro.name} that twoway_sql did not make, so nothing "
                "was stored. Rename or drop it."
            )
    with gateway.transaction():
        for macro in MACROS:
            for statement in (create_statement(macro.name, False), comment_statement(macro)):
                gateway.run("macros/script.statement", statement=statement)
    return len(MACROS)


def comment_statement(macro: Macro) -> Sql:
    comment = f"{macro.summary} {MARK}"
    return render("macros/script.comment", macro=identifier(macro.name), comment=comment)


def script() -> str:
    """A script that stores all macros in the current database."""
    return "".join(
        f"{create_statement(macro.name, False)};\n{comment_statement(macro)};\n\n"
        for macro in MACROS
    )


@cache
def create_statement(name: str, temporary: bool) -> Sql:
    macro = next(macro for macro in MACROS if macro.name == name)
    parameters = {parameter.name: parameter for parameter in macro.parameters}
    body = render(macro.step, **{name: Sql(f"\0{name}\0") for name in parameters})
    # Text and argument names alternate. `format` takes each argument once, for all its uses.
    pieces = re.sub(r"([{}])", r"\1\1", body).split("\0")
    pieces[1::2] = [f"{{{list(parameters).index(name)}}}" for name in pieces[1::2]]
    return render(
        "macros/script.create",
        scope=Sql("TEMPORARY " if temporary else ""),
        macro=identifier(macro.name),
        parameters=joined(map(_signature, macro.parameters)),
        body=Sql("".join(pieces)),
        arguments=joined(map(_as_sql_text, macro.parameters), ",\n"),
    )


def _signature(parameter: Parameter) -> Sql:
    name = identifier(parameter.name)
    return name if parameter.kind == "table" else Sql(f"{name} := {literal(parameter.default)}")


def _as_sql_text(parameter: Parameter) -> Sql:
    return render(
        f"macros/script.{parameter.kind}",
        argument=identifier(parameter.name),
        parameter=parameter.name,
    )
