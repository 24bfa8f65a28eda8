"""The product's SQL, as named steps, and the only ways that names and values get into it.

A step is the text after a line `-- name: main_job` in a file here, say `panel/rules.sql`, and
is called `panel/rules.main_job`. In it,

    {{rows}}                            is a value given by the caller, and
    {{> panel/rules.known id=worker}}  is another step, with `{{id}}` standing for `worker`.

A value that is not `Sql` is written as a literal, so users' text stays text.
"""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cache
from importlib.resources import files
from numbers import Integral, Real
from pathlib import Path
from typing import Any

_HEADING = re.compile(r"^-- name: (\w+)\n", re.MULTILINE)
_COMMENT = re.compile(r"^ *--.*\n", re.MULTILINE)
_SLOT = re.compile(r"\{\{(>?) *([^{}]+?) *\}\}")


class Sql(str):
    """Text that is known to be SQL: ours, a quoted name, or a checked expression."""


def identifier(*parts: str) -> Sql:
    """A quoted name, qualified if it has several parts."""
    return Sql(".".join('"' + part.replace('"', '""') + '"' for part in parts))


def literal(value: Any) -> Sql:
    """A Python value as a SQL constant."""
    if isinstance(value, Sql):
        return value
    if value is None:
        return Sql("NULL")
    if isinstance(value, bool):
        return Sql(str(value).upper())
    if isinstance(value, Integral):
        return Sql(f"({value})" if int(value) < 0 else str(value))
    if isinstance(value, Real):
        return Sql(f"CAST('{float(value)!r}' AS DOUBLE)")
    if isinstance(value, date):
        return literal(str(value))
    if isinstance(value, str):
        quoted = "'" + value.replace("'", "''") + "'"
        return Sql(f"({quoted})".replace("\0", "' || chr(0) || '") if "\0" in value else quoted)
    if isinstance(value, list | tuple):
        return Sql(f"[{joined(value)}]")
    raise TypeError(f"no SQL literal for {type(value).__name__}")


def joined(items: Iterable[Any], separator: str = ", ") -> Sql:
    return Sql(separator.join(map(literal, items)))


def following(items: Iterable[Any], separator: str = ", ") -> Sql:
    """Items that continue a list, and may be none."""
    return Sql("".join(separator + literal(item) for item in items))


def aliased(expression: Any, name: str) -> Sql:
    return Sql(f"{literal(expression)} AS {identifier(name)}")


@cache
def steps(file: str) -> dict[str, str]:
    """The steps of one file, in order, by name."""
    text = files(__name__).joinpath(f"{file}.sql").read_text(encoding="utf-8")
    _, *pieces = _HEADING.split(text)
    return {
        name: _COMMENT.sub("", body).strip().removesuffix(";")
        for name, body in zip(pieces[::2], pieces[1::2], strict=True)
    }


def is_called(function: str) -> bool:
    """Whether any step calls a function of this name."""
    call = re.compile(rf"(?i)(?<!\w){re.escape(function)}\(")
    return any(
        call.search(path.read_text("utf-8")) for path in Path(__file__).parent.rglob("*.sql")
    )


def render(step: str, /, *holders: Any, **values: Any) -> Sql:
    """The SQL of a step. What is filled in is never searched for slots itself.

    A slot that no keyword fills is the attribute of that name of the first holder that has one.
    Holders are what earlier steps returned, such as a `Panel` with its `records` and `firms`.
    """
    file, name = step.rsplit(".", 1)
    return Sql(_SLOT.sub(lambda slot: _fill(slot, holders, values), steps(file)[name]))


def _fill(slot: re.Match[str], holders: tuple[Any, ...], values: Mapping[str, Any]) -> str:
    name, *assignments = slot[2].split()
    if slot[1]:
        arguments = {key: Sql(text) for key, text in (item.split("=") for item in assignments)}
        return render(name, *holders, **{**values, **arguments})
    holder = next((holder for holder in holders if hasattr(holder, name)), None)
    return literal(values[name] if name in values or holder is None else getattr(holder, name))


def select_all(relation: Sql) -> Sql:
    return render("gateway.select_all", relation=relation)


def subquery(step: str, /, *holders: Any, **values: Any) -> Sql:
    """A step that stands for a table, and runs wherever it is used."""
    return Sql(f"({render(step, *holders, **values)})")
