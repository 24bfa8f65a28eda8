"""The answers as tables for a paper."""

from collections.abc import Sequence
from typing import Any

from ...results.display import Tables
from ...results.markup import (
    COMPONENTS,
    METHODS,
    Grid,
    chosen_methods,
    decimals,
    method_note,
    percent,
    standard_error,
)
from .figures import best_method

_GAPS = {
    "total": "Total gap",
    "worker": "Worker effects",
    "firm": "Firm effects",
    "sorting": "Sorting",
    "bargaining": "Bargaining",
    "sorting_alternative": "Sorting, at own effects",
    "bargaining_alternative": "Bargaining, at the reference's firms",
    "controls": "Controls",
    "residual": "Residual",
}


def between(tables: Tables, methods: Sequence[str], digits: int) -> Grid:
    """Parts down, each with its components, and subsamples and methods across."""
    rows = tables["between"]
    methods = chosen_methods(methods, [row["method"] for row in rows]) or [best_method(rows)]
    rows = [row for row in rows if row["method"] in methods]
    columns = list(dict.fromkeys((row.get("subsample"), row["method"]) for row in rows))
    parts: dict[tuple[str, str], dict[str, dict[Any, Any]]] = {}
    for row in rows:
        part = parts.setdefault((row["grouped_by"], row["part"]), {})
        part.setdefault(row["component"], {})[row.get("subsample"), row["method"]] = row
    lines = []
    for (item, side), components in parts.items():
        first = f"{side.capitalize()} {item}"
        for component, cells in components.items():
            # Such as the variance of firm effects within firms.
            if all(abs(row["share"] or 0) < 1e-9 for row in cells.values()):
                continue
            times = 2 if component.startswith("cov_") else 1
            line = [first, "2 " * (times - 1) + COMPONENTS.get(component, component)]
            for column in columns:
                value, share = map(cells.get(column, {}).get, ("estimate", "share"))
                line += [decimals(value and times * value, digits), percent(share)]
            lines.append(line)
            first = ""
    header = ["", ""]
    for subsample, method in columns:
        names = [subsample, METHODS[method] * (len(methods) > 1 or not subsample)]
        header += [", ".join(filter(None, names)), "Share"]
    notes = [*map(method_note, methods), "Shares are of the whole variance of the outcome."]
    return Grid(header, lines, 2, notes)


def gaps(tables: Tables, methods: Sequence[str], digits: int) -> Grid:
    """Parts down, each with its standard error, and the values of the trait across."""
    rows = tables["gaps"]
    chosen_methods(methods, [])
    cells = {(row.get("subsample"), row["trait_value"], row["part"]): row for row in rows}
    columns, parts = list(dict.fromkeys(key[:2] for key in cells)), {key[2] for key in cells}
    lines = []
    for part in filter(parts.__contains__, _GAPS):
        own = [cells.get((*column, part), {}) for column in columns]
        lines.append([_GAPS[part], *(decimals(row.get("estimate"), digits) for row in own)])
        # An error of zero but for rounding belongs to a part that is zero by construction.
        errors = [(row.get("std_error") or 0) > 1e-12 and row["std_error"] for row in own]
        if any(errors):
            lines.append(["", *(standard_error(error or None, digits) for error in errors)])
    header = [f"{subsample}: {value}" if subsample else str(value) for subsample, value in columns]
    notes = [f"Gaps in the mean outcome to the reference, {rows[0]['reference']}."]
    if "sorting" in parts:
        notes.append(
            "Either pair of sorting and bargaining adds up to the gap in firm effects, as in Card, "
            "Cardoso and Kline (2016)."
        )
    return Grid(["", *header], lines, 1, [*notes, "Standard errors are in parentheses."])
