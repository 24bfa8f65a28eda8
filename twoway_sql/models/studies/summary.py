"""How the studies are shown."""

from typing import Any

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.markup import COMPONENTS, METHODS, Grid, estimate, percent
from ...results.summary import Rows, draws_note, fixed, grid, listed, sideways
from ..akm.summary import with_coverage
from .figures import FIGURES, HEADLINE

_HEADLINE = (
    ("var_firm", "estimate"),
    ("var_firm", "share"),
    ("cov_worker_firm", "estimate"),
    ("cov_worker_firm", "share"),
    ("corr_worker_firm", "estimate"),
)


def headline(rows: Rows) -> dict[str, list[float | None]]:
    """By method: var_firm and its share, cov_worker_firm and its share, and the correlation."""
    cells = {(row["method"], row["component"]): row for row in rows}
    return {
        method: [cells[method, component][column] for component, column in _HEADLINE]
        for method in dict.fromkeys(row["method"] for row in rows)
    }


def _headline(rows: Rows) -> str:
    """Methods down, with the parts of firms and of sorting across."""
    lines = [["method", *(name if part == "estimate" else part for name, part in _HEADLINE)]]
    for method, values in headline(rows).items():
        cells = [
            "-" if value is None else f"{value:.1%}" if part == "share" else fixed(value)
            for value, (_, part) in zip(values, _HEADLINE, strict=True)
        ]
        lines.append([method, *cells])
    total = fixed(rows[0]["estimate"])
    note = f"\nShares are of var_outcome, {total}. That of the covariance counts it twice."
    return grid(lines) + note + draws_note(rows)


def _event_study(rows: Rows) -> str:
    """A line for each origin and destination, and a column for each event time."""
    lines: dict[Any, dict[str, Any]] = {}
    for row in rows:
        first = {name: row[name] for name in ("origin", "destination", "moves")}
        line = lines.setdefault((row["origin"], row["destination"]), first)
        line[f"t={row['event_time']}"] = f"{row['mean']:.4f}"
    return listed(list(lines.values()), labels=2)


def _mobility_bias(rows: Rows) -> str:
    """A line for each component and share, and a column for each method."""
    methods = dict.fromkeys(row["method"] for row in rows)
    lines: dict[Any, dict[str, Any]] = {}
    for row in sorted(rows, key=lambda row: row["component"], reverse=True):
        first = {name: row[name] for name in ("component", "share_kept", "movers_per_firm")}
        line = lines.setdefault((row["component"], row["share_kept"]), first | methods)
        line[row["method"]] = fixed(row["estimate"])
    return listed(list(lines.values()))


def headline_grid(rows: Rows) -> Grid:
    """Methods down, with the parts of firms and of sorting across."""
    firm, sorting = COMPONENTS["var_firm"], COMPONENTS["cov_worker_firm"]
    header = ["Method", firm, "Share", sorting, "Share", COMPONENTS["corr_worker_firm"]]
    formats = (estimate, percent, estimate, percent, estimate)
    lines = [
        [METHODS[method], *(show(value) for show, value in zip(formats, values, strict=True))]
        for method, values in headline(rows).items()
    ]
    return Grid(header, lines, 1)


COMPARISON = Display(
    sections={"decomposition": _headline, "coefficients": listed, "parameters": with_coverage},
    figures=[*HEADLINE, *SHARES],
    grid=headline_grid,
)
DISPLAY = Display(
    {"mobility_bias": _mobility_bias, "description": sideways, "event_study": _event_study}, FIGURES
)
