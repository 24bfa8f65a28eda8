"""How the studies are shown."""

from typing import Any

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.markup import COMPONENTS, METHODS, Grid, estimate, percent
from ...results.summary import Rows, fixed, listed, sideways
from ..akm.summary import whole_variance, with_coverage
from ..classes.summary import arrange, headline, headline_text
from .figures import FIGURES, HEADLINE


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
    """Any subsamples and the methods down, with the parts of firms and of sorting across."""
    firm, sorting = COMPONENTS["var_firm"], COMPONENTS["cov_worker_firm"]
    first = ["Subsample"] * ("subsample" in rows[0]) + ["Method"]
    header = [*first, firm, "Share", sorting, "Share", COMPONENTS["corr_worker_firm"]]
    formats = (estimate, percent, estimate, percent, estimate)
    lines = [
        [*labels, METHODS[method], *(show(x) for show, x in zip(formats, values, strict=True))]
        for (*labels, method), values in headline(rows).items()
    ]
    return Grid(header, lines, len(first))


COMPARISON = Display(
    sections={
        "decomposition": headline_text,
        "full_decomposition": whole_variance,
        "parameters": with_coverage,
    },
    figures=[*HEADLINE, *SHARES],
    arrange=arrange,
    grid=headline_grid,
)
DISPLAY = Display(
    {"mobility_bias": _mobility_bias, "description": sideways, "event_study": _event_study}, FIGURES
)
