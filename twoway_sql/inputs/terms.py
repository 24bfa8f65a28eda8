"""How users write interactions: `a#b`, `i.g#x`, and the spellings of Stata and R."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import TwowayError
from ..jobs.job import Job
from .columns import find_column
from .sources import Source

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|--[^\n]*|/\*.*?\*/"""
_PREFIX = re.compile(r"(i|c|ib?\d+|ibn)\.(?=\D)(.+)", re.DOTALL | re.IGNORECASE)
_CALL = re.compile(r"(?:C|i|factor|as\.factor)\(([^(),]+)\)")


class Written(NamedTuple):
    """A term: its levels are the combinations of `factors`, and `numbers` multiply each other."""

    factors: tuple[str, ...]
    numbers: tuple[str, ...] = ()


def split(source: Source, text: str, operator: str = "#") -> list[str]:
    """The pieces between an operator, outside quotes and brackets. A column's name is one piece."""
    if find_column(source, text) is not None:
        return [text]
    cuts, depth = [(0, 0)], 0
    for found in re.finditer(rf"(?s){_QUOTED}|[()\[\]{{}}]|(?P<cut>{operator})", text):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if depth < 0:
            return [text]
        if found["cut"] and not depth:
            cuts.append(found.span())
    ends = [start for start, _ in cuts[1:]] + [len(text)]
    pieces = [text[start:end].strip() for (_, start), end in zip(cuts, ends, strict=True)]
    # In DuckDB, #1 is the first column.
    return pieces if len(pieces) > 1 and all(pieces) else [text]


def id_parts(job: Job, source: Source, option: str, text: str) -> dict[str, str]:
    """The parts of `a#b`, `(a, b)`, `row(a, b)` or `[a, b]` by name, or none for a plain id."""
    if find_column(source, text) is not None:
        return {}
    pieces = [_prefixed(source, piece)[1] for piece in split(source, text, "##?")]
    if len(pieces) == 1:
        if _are_columns(source, found := split(source, text, r"\^|(?<!:):(?![:=])")):
            raise TwowayError(f"{option} {text!r}: to join columns, write {'#'.join(found)!r}.")
        _warn_of_formula(job, source, option, text)
        if re.match(r"(?i)\s*concat(_ws)?\s*\(", text):
            job.warn(
                f"{option} {text!r} passes over missing parts, so such rows share an id. To drop "
                "them instead, join the parts with #, as in 'employer#plant'."
            )
        listed = re.fullmatch(
            r"(?is)\s*(?:(?:row|struct_pack)?\s*\((.*)\)|\[(.*)\]|\{(.*)\})\s*", text
        )
        inner = next(filter(None, listed.groups()), "") if listed else ""
        pieces = [
            re.sub(r"^(\w+|'[^']*')\s*:(?!:)=?", "", p).strip() for p in split(source, inner, ",")
        ]
    parts: dict[str, str] = {}
    for i, piece in enumerate(pieces if len(pieces) > 1 else (), 1):
        name = find_column(source, piece.strip('"'))
        parts[name if name and name not in parts else f"{option}_{i}"] = piece
    return parts


def fixed_effect(job: Job, source: Source, text: str) -> Written:
    """Every pair has an effect of its own, so `a##b` adds nothing to `a#b`."""
    pieces = split(source, text, "##?")
    for operator in (r"\^", r"(?<!:):(?![:=])"):
        if len(pieces) == 1 and _are_columns(source, found := split(source, text, operator)):
            pieces = found
    parts = [_prefixed(source, piece) for piece in pieces]
    slope = re.fullmatch(r"(\w+)\[(\w+)\]", text)
    if slope and _are_columns(source, slope.groups()) and "[" not in _type(source, slope[1]):
        parts = [("i", slope[1]), ("c", slope[2])]
    if any(kind == "c" for kind, _ in parts):
        spelling = "#".join(name if kind == "c" else f"i.{name}" for kind, name in parts)
        raise TwowayError(f"fixed_effects {text!r} asks for slopes. Put {spelling!r} in controls.")
    _warn_of_formula(job, source, "fixed_effects", text)
    return Written(tuple(name for _, name in parts))


def control(job: Job, source: Source, text: str) -> Written:
    if len(pieces := split(source, text, "##")) > 1:
        terms = ", ".join(map(repr, [*dict.fromkeys(pieces), "#".join(pieces)]))
        raise TwowayError(f"controls {text!r}: list the terms that ## stands for: {terms}.")
    pieces = split(source, text)
    if len(pieces) == 1 and _are_columns(source, found := split(source, text, r"(?<!:):(?![:=])")):
        raise _ambiguous(text, [_prefixed(source, piece)[1] for piece in found])
    parts = [_prefixed(source, piece) for piece in pieces]
    if len(parts) > 1 and not any(kind for kind, _ in parts):
        raise _ambiguous(text, pieces)
    _warn_of_formula(job, source, "controls", text)
    factors = tuple(name for kind, name in parts if kind == "i")
    return Written(factors, tuple(name for kind, name in parts if kind != "i"))


def category(source: Source, text: str) -> str | None:
    """The `g` of `i.g`, or None if the text is not marked as a category."""
    kind, name = _prefixed(source, text)
    return name if kind == "i" else None


def _ambiguous(text: str, pieces: list[str]) -> TwowayError:
    first, rest = pieces[0], "#".join(pieces[1:])
    return TwowayError(
        f"controls {text!r} does not say which side is a category. For a slope for each level of "
        f"{first}, write 'i.{first}#{rest}'. For a product, write 'c.{first}#c.{rest}'. For an "
        f"effect for each pair, put '{first}#{rest}' in fixed_effects."
    )


def _type(source: Source, name: str) -> str:
    return source.columns.get(find_column(source, name) or "", "")


def _prefixed(source: Source, piece: str) -> tuple[str, str]:
    """`i`, `c` or nothing, and the rest. A field of a struct named i or c stays what it is."""
    if find_column(source, piece) is None:
        if (found := _PREFIX.fullmatch(piece)) and "STRUCT" not in _type(source, found[1]):
            return found[1][0].lower(), found[2]
        if found := _CALL.fullmatch(piece):
            return "i", found[1].strip()
    return "", piece


def _are_columns(source: Source, pieces: Sequence[str]) -> bool:
    names = [re.sub(r'(?s)^"(.*)"$', r"\1", _prefixed(source, piece)[1]) for piece in pieces]
    return len(pieces) > 1 and all(find_column(source, name) is not None for name in names)


def _warn_of_formula(job: Job, source: Source, option: str, text: str) -> None:
    if _are_columns(source, pieces := split(source, text, r"\+")):
        apart = f"For a term each, list them apart: {pieces}"
        if option in ("worker", "firm"):
            apart = f"To join them, write {'#'.join(pieces)!r}"
        job.warn(
            f"{option} {text!r} is the sum of those columns. {apart}. "
            "To keep the sum without this warning, put it in parentheses."
        )
    elif option == "fixed_effects" and _are_columns(source, pieces := split(source, text, r"\*")):
        job.warn(
            f"{option} {text!r} has an effect for each value of the product. For one for each "
            f"pair, write {'#'.join(pieces)!r}. To keep the product without this warning, put it "
            "in parentheses."
        )
