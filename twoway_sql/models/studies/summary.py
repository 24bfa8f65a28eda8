"""How the studies are shown."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...results.display import Display, Tables
from ...results.figures.decomposition import SHARES
from ...results.markup import COMPONENTS, METHODS, Grid, chosen_methods, decimals, estimate, percent
from ...results.summary import Rows, fixed, labelled, listed, sideways
from ..akm.summary import whole_variance, with_coverage
from ..classes.summary import arrange, headline, headline_text
from .figures import FIGURES, HEADLINE, opposite_changes


def _event_study(rows: Rows) -> str:
    """A line for each origin and destination, and a column for each event time."""
    lines: dict[Any, dict[str, Any]] = {}
    for row in rows:
        first = {name: row[name] for name in ("origin", "destination", "moves")}
        line = lines.setdefault((row["origin"], row["destination"]), first)
        line[f"t={row['event_time']}"] = f"{row['mean']:.4f}"
    pairs = [
        {"lower": low, "higher": high, "up": f"{up:+.4f}", "down": f"{down:+.4f}"}
        for (low, high), (up, down) in opposite_changes(rows).items()
    ]
    text = listed(list(lines.values()), labels=2)
    title = "Changes on moving up and down, less that on moving within the group left:"
    return f"{text}\n\n{title}\n{listed(pairs, labels=2)}" if pairs else text


def _mobility_bias(rows: Rows) -> str:
    """A line for each component and share, and a column for each method."""
    methods = dict.fromkeys(row["method"] for row in rows)
    lines: dict[Any, dict[str, Any]] = {}
    for row in sorted(rows, key=lambda row: row["component"], reverse=True):
        first = {name: row[name] for name in ("component", "share_kept", "movers_per_firm")}
        line = lines.setdefault((row["component"], row["share_kept"]), first | methods)
        line[row["method"]] = fixed(row["estimate"])
    return listed(list(lines.values()))


_SETS = {"full": "All records", "connected": "Connected set", "leave_out": "Leave-out set"}
_DESCRIBED = {
    "rows": "Observations",
    "workers": "Workers",
    "firms": "Firms",
    "movers": "Movers",
    "movers_per_firm": "Movers per firm, mean",
    "movers_per_firm_p10": "Movers per firm, 10th percentile",
    "movers_per_firm_p50": "Movers per firm, median",
    "movers_per_firm_p90": "Movers per firm, 90th percentile",
    "mean_outcome": "Mean outcome",
    "var_outcome": COMPONENTS["var_outcome"],
    "between_firm_share": "Share between firms",
}


def _description(tables: Tables, methods: Sequence[str], digits: int) -> Grid:
    chosen_methods(methods, [])
    rows = tables["description"]

    def cell(column: str, value: Any) -> str:
        if column == "between_firm_share":
            return percent(value)
        if isinstance(value, int):
            return f"{value:,}"
        return decimals(value, 1 if column == "movers_per_firm" else digits)

    lines = [[name, *(cell(key, row[key]) for row in rows)] for key, name in _DESCRIBED.items()]
    notes = ["Percentiles of movers per firm are weighted by workers."]
    return Grid(["", *(_SETS[row["sample"]] for row in rows)], lines, 1, notes)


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
        "correlation_bounds": lambda rows: labelled(rows, "method"),
        "parameters": with_coverage,
    },
    figures=[*HEADLINE, *SHARES],
    arrange=arrange,
    grid=headline_grid,
)
DISPLAY = Display(
    {"mobility_bias": _mobility_bias, "description": sideways, "event_study": _event_study}, FIGURES
)
DESCRIBED = replace(DISPLAY, article=_description)
