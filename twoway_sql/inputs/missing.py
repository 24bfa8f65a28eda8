"""The codes that a user declares missing, made NULL in data of any kind."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime

from ..sql import Sql, aliased, identifier, joined, render
from .file_notes import FileNotes
from .request import Request

_NUMBERS = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")


def without_codes(
    relation: Sql, types: Mapping[str, str], request: Request, notes: FileNotes
) -> Sql:
    changed = []
    for name in request.wanted(types):
        if test := is_code(name, types[name], request.codes(name)):
            for column in filter(None, (name, notes.as_written.get(name))):
                value = render("inputs/sources.unless", test=test, value=identifier(column))
                changed.append(aliased(value, column))
    if not changed:
        return relation
    return render("inputs/sources.replaced", columns=joined(changed), relation=relation)


def is_code(name: str, type: str, codes: list[str]) -> Sql | None:
    """A test of a column's value, or None if its type can hold none of the codes."""
    value, constants = identifier(name), []
    if _NUMBERS.fullmatch(type):
        numbers = [Sql(f"({code})") for code in codes if re.fullmatch(r"-?\d+(\.\d+)?", code)]
        # A float holds 99999999 rounded.
        constants = [_cast(n, type) for n in numbers] if type == "FLOAT" else numbers
    elif type == "DATE" or type.startswith("TIMESTAMP"):
        for code in codes:
            with suppress(ValueError):
                constants.append(_cast(datetime.fromisoformat(code).isoformat(" "), "TIMESTAMP"))
    else:
        value = render("inputs/sources.plain_text", value=value)
        constants = [joined([code]) for code in codes]
    return (
        render("inputs/sources.among", value=value, codes=joined(constants)) if constants else None
    )


def _cast(value: str, type: str) -> Sql:
    return render("inputs/files.cast", value=value, type=Sql(type))
