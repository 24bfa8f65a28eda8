"""The text that a printed fit shows. It is made from the stored tables alone."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]

SUMMARY_TABLES = ("sample", "decomposition", "coefficients", "parameters")
_MOST_ROWS = 24
_WIDTH = 100


def summarize(record: Mapping[str, Any], tables: Mapping[str, Rows], names: Sequence[str]) -> str:
    source = f" of {record['source']}" if record["source"] else ""
    state = "" if record["converged"] else " (NOT CONVERGED)"
    parts = [f"{record['function']} fit {record['fit']!r}{source}{state}"]
    if sample := tables.get("sample"):
        parts.append(_plain(sample, ["rule", "rows", "workers", "firms", "movers"]))
    if decomposition := tables.get("decomposition"):
        parts.append(_decomposition(decomposition))
    if coefficients := tables.get("coefficients"):
        parts.append(_plain(coefficients, ["term", "estimate", "std_error"]))
    if parameters := tables.get("parameters"):
        known = [row for row in parameters if row["estimate"] is not None]
        parts.append(_wrap(", ".join(f"{r['parameter']}={number(r['estimate'])}" for r in known)))
    parts += [_wrap(f"Warning: {warning}") for warning in record["warnings"]]
    parts.append(_wrap(f"Tables: {', '.join(names)}"))
    return "\n\n".join(parts)


def number(value: Any) -> str:
    """A value as a reader wants it: counts with separators, and estimates to five digits."""
    if value is None:
        return "-"
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer() and value < 1e15):
        return f"{int(value):,}"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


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


def _plain(rows: Rows, columns: Sequence[str]) -> str:
    """The columns that hold anything."""
    columns = [column for column in columns if any(row.get(column) is not None for row in rows)]
    lines = [[number(row[column]) for column in columns] for row in rows[:_MOST_ROWS]]
    more = f"\n... and {len(rows) - _MOST_ROWS:,} more" if len(rows) > _MOST_ROWS else ""
    return grid([columns, *lines]) + more


def _decomposition(rows: Rows) -> str:
    """Components down and methods across, each estimate with its share."""
    methods = list(dict.fromkeys(row["method"] for row in rows))
    cells = {(row["component"], row["method"]): row for row in rows}
    lines = [["component", *(title for method in methods for title in (method, "share"))]]
    for component in dict.fromkeys(row["component"] for row in rows):
        line = [component]
        for method in methods:
            row = cells.get((component, method), {})
            estimate, share = row.get("estimate"), row.get("share")
            line += ["-" if estimate is None else _fixed(estimate)]
            line += ["" if share is None else f"{share:.1%}"]
        lines.append(line)
    errors = [row["mc_error"] for row in rows if row["mc_error"] and row["share"] is not None]
    note = f"\nRandom draws add an error of at most {max(errors):.1e} (mc_error)." if errors else ""
    return grid(lines) + note


def _fixed(value: float) -> str:
    return f"{value:.6f}" if 1e-4 <= abs(value) < 1e5 else f"{value:.3e}"


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
