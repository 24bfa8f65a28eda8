"""The pieces of text that summaries are made of."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]

_WEAK_SHARE = 0.1
_MOST_LEVELS = 4
_WIDTH = 100


def number(value: Any) -> str:
    """A value as a reader wants it: counts with separators, and estimates to five digits."""
    if value is None:
        return "-"
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer() and value < 1e15):
        return f"{int(value):,}"
    if not isinstance(value, float):
        return str(value)
    # Log likelihoods are compared by their differences, so they keep all their whole digits.
    return f"{value:,.1f}" if 1e3 <= abs(value) < 1e15 else f"{value:.5g}"


def grid(lines: Sequence[Sequence[str]], labels: int = 1) -> str:
    """Aligned columns: the first few to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def listed(rows: Rows, labels: int = 1, most: int = 24) -> str:
    """The columns that hold anything."""
    columns = [column for column in rows[0] if any(row[column] is not None for row in rows)]
    lines = [[number(row[column]) for column in columns] for row in rows[:most]]
    more = f"\n... and {len(rows) - most:,} more" if len(rows) > most else ""
    return grid([columns, *lines], labels) + more


def sideways(rows: Rows) -> str:
    """A column for each row."""
    return grid([[name, *(number(row[name]) for row in rows)] for name in rows[0]])


def labelled(rows: Rows, *labels: str) -> str:
    """With any subsample, and then these columns, in front."""
    first = [name for name in ("subsample", *labels) if name in rows[0]]
    return listed([{**dict.fromkeys(first), **row} for row in rows], len(first), most=60)


def by_method(rows: Rows) -> str:
    """Components down and methods across, each estimate with its share."""
    methods = list(dict.fromkeys(row["method"] for row in rows))
    cells = {(row["component"], row["method"]): row for row in rows}
    lines = [["component", *(title for method in methods for title in (method, "share"))]]
    for component in dict.fromkeys(row["component"] for row in rows):
        line = [component]
        for method in methods:
            row = cells.get((component, method), {})
            estimate, share = row.get("estimate"), row.get("share")
            line += ["-" if estimate is None else fixed(estimate)]
            line += ["" if share is None else f"{share:.1%}"]
        lines.append(line)
    if len(methods) == 1 and any(row["std_error"] is not None for row in rows):
        errors = ["-" if row["std_error"] is None else fixed(row["std_error"]) for row in rows]
        lines = [[*line, error] for line, error in zip(lines, ["std_error", *errors], strict=True)]
    return grid(lines) + draws_note(rows)


def draws_note(rows: Rows) -> str:
    errors = [row["mc_error"] for row in rows if row["mc_error"] and row["share"] is not None]
    return f"\nRandom draws add an error of at most {max(errors):.1e} (mc_error)." if errors else ""


def fixed(value: float) -> str:
    return f"{value:.6f}" if 1e-4 <= abs(value) < 1e5 else f"{value:.3e}"


def wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def scalars(rows: Rows) -> str:
    known = [row for row in rows if row["estimate"] is not None]
    return wrap(", ".join(f"{row['parameter']}={number(row['estimate'])}" for row in known))


def intervals(rows: Rows) -> str:
    """The interval that allows bottlenecks is shown where the normal one is in doubt."""
    weak = any((row.get("eigen_share_1") or 0) >= _WEAK_SHARE for row in rows)
    ends = ["estimate", "std_error", "lower", "upper", *["weak_lower", "weak_upper"] * weak]
    lines = [
        {name: row[name] for name in ("subsample", "method", "component") if name in row}
        | {name: None if row[name] is None else fixed(row[name]) for name in ends}
        for row in rows
    ]
    text = "95% intervals:\n" + labelled(lines, "method", "component")
    if any((row.get("stayer_bias") or 0) > row["std_error"] for row in rows if row["std_error"]):
        text += "\nThe lower end for var_worker allows for errors that persist in stayers' matches."
    return text


def coefficients(rows: Rows) -> str:
    """A term with many levels gets one line. Its columns are named as in `educ=2#year=2011`."""
    by_term: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        by_term.setdefault(re.sub(r"(?<![ <>!=])=(?![ =])[^#]*", "", row["term"]), []).append(row)
    shown = [row for own in by_term.values() if len(own) <= _MOST_LEVELS for row in own]
    counted = [f"{term} ({len(own):,})" for term, own in by_term.items() if len(own) > _MOST_LEVELS]
    more = wrap(f"In the table coefficients: {', '.join(counted)}.") if counted else ""
    return "\n".join(filter(None, [listed(shown) if shown else "", more]))
