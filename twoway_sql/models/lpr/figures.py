"""Figures of `lpr`: wages, mobility and sorting by type and class, and the search."""

from itertools import chain
from math import isfinite
from typing import TYPE_CHECKING, Any

from ...results.figures.drawing import COLOURS, Figures, Panel, as_percent, plain
from ...results.markup import title
from ...sql import identifier

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES = Figures()


def known(value: float | None) -> float:
    return float("nan") if value is None else value


def type_style(kind: int, types: int) -> dict[str, Any]:
    """Of many types, the legend names only some."""
    from matplotlib import colormaps

    label = None if (types - kind) % -(-types // 8) else f"Type {kind}"
    return {"color": colormaps["viridis"](0.85 * (kind - 1) / max(types - 1, 1)), "label": label}


def _by_type(axes: "Axes", panel: Panel, table: str, column: str, axis: str) -> None:
    """A line over the classes for each type."""
    rows = panel.query(
        "lpr/figures.over_cells", table=panel.tables[table], column=identifier(column)
    )
    types = max(row[0] for row in rows)
    for kind in range(1, types + 1):
        line = [(place, known(value)) for own, place, value in rows if own == kind]
        axes.plot(*zip(*line, strict=True), "o-", markersize=2.5, **type_style(kind, types))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.grid(axis="y")
    axes.set(xlabel="Firm class", ylabel=axis)


def _in_words(name: str) -> str:
    return title("wage dispersion" if name == "sd" else name.replace("job_finding", "job-finding"))


def _bars(axes: "Axes", bars: list[tuple[str, Any]], axis: str) -> None:
    bars = [(name, value) for name, value in bars if value is not None]
    axes.barh(range(len(bars)), [value for _, value in bars], color=COLOURS[0], height=0.6)
    axes.set_yticks(range(len(bars)), [plain(_in_words(name), 60) for name, _ in bars])
    axes.tick_params(axis="y", length=0, labelsize=8 if len(bars) < 18 else 6)
    axes.invert_yaxis()
    axes.axvline(0, color="black", linewidth=0.6)
    axes.grid(axis="x")
    axes.set(xlabel=axis)


@FIGURES.add("wages", "The mean outcome of each type in each class.", tables=["wages"])
def _wages(axes: "Axes", panel: Panel) -> None:
    _by_type(axes, panel, "wages", "mean", "Mean outcome")


@FIGURES.add(
    "job_values",
    "How each type values each class. It is empty if transitions are free.",
    tables=["wages", "mobility"],
)
def _job_values(axes: "Axes", panel: Panel) -> None:
    _by_type(axes, panel, "mobility", "job_value", "Job value")


@FIGURES.add(
    "layoff_rates",
    "The chance in one period that a job ends in non-employment.",
    tables=["wages", "mobility"],
)
def _layoff_rates(axes: "Axes", panel: Panel) -> None:
    _by_type(axes, panel, "mobility", "layoff_rate", "Layoff rate")
    as_percent(axes.yaxis)


@FIGURES.add(
    "dependence",
    "The observed share of each match over its share without sorting. Above 1, it is more common.",
    tables=["allocations"],
)
def _dependence(axes: "Axes", panel: Panel) -> None:
    from matplotlib.colors import TwoSlopeNorm

    rows = [row for row in panel.rows("allocations") if row["allocation"] == "observed"]
    types, classes = (max(row[key] for row in rows) for key in ("worker_type", "firm_class"))
    grid = [[0.0] * classes for _ in range(types)]
    for row in rows:
        grid[row["worker_type"] - 1][row["firm_class"] - 1] = known(row["dependence"])
    edges = ([i + 0.5 for i in range(count + 1)] for count in (classes, types))
    # White is no sorting.
    colours: Any = {
        "cmap": "RdBu_r",
        "norm": TwoSlopeNorm(1, 0, max(2, *filter(isfinite, chain(*grid)))),
    }
    panel.scales["Share of matches, against no sorting"] = axes.pcolormesh(*edges, grid, **colours)
    axes.locator_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="Firm class", ylabel="Worker type")


@FIGURES.add(
    "sorting",
    "The correlation of type and class effects along a cohort's career, and in three allocations.",
    tables=["cohort", "sorting"],
)
def _sorting(axes: "Axes", panel: Panel) -> None:
    path = sorted((row["elapsed"], known(row["correlation"])) for row in panel.rows("cohort"))
    axes.plot(*zip(*path, strict=True), color=COLOURS[0], label="Cohort")
    pooled = [row for row in panel.rows("sorting") if row["cell"] is None]
    for row, colour, dashes in zip(pooled, COLOURS[1:], ("--", ":", "-."), strict=False):
        if row["correlation"] is not None:
            axes.axhline(
                row["correlation"], color=colour, linestyle=dashes, label=title(row["allocation"])
            )
    axes.set(xlabel="Periods since the start", ylabel="Correlation")


@FIGURES.add(
    "counterfactuals",
    "The change in the steady-state correlation when one channel of mobility is shut down.",
    tables=["counterfactuals"],
)
def _counterfactuals(axes: "Axes", panel: Panel) -> None:
    rows = [row for row in panel.rows("counterfactuals") if row["cell"] is None]
    bars = [(row["counterfactual"], row["change"]) for row in rows]
    _bars(axes, [bar for bar in bars if bar[0] != "benchmark"], "Change in the correlation")
    as_percent(axes.xaxis)


@FIGURES.add(
    "wage_correlations",
    "The correlation of each parameter with mean wages, as a mean over cells.",
    tables=["wage_correlations", "wages"],
)
def _wage_correlations(axes: "Axes", panel: Panel) -> None:
    _bars(axes, panel.query("lpr/figures.wage_correlations"), "Correlation with the mean wage")
    axes.set(xlim=(-1, 1))


@FIGURES.add(
    "likelihood",
    "How far the log likelihood is below its final value, after each cycle of EM and each C-step.",
    tables=["likelihood"],
)
def _likelihood(axes: "Axes", panel: Panel) -> None:
    rows = sorted(panel.rows("likelihood"), key=lambda row: row["iteration"])
    path = [(row["iteration"], rows[-1]["log_likelihood"] - row["log_likelihood"]) for row in rows]
    axes.plot(*zip(*path, strict=True), color=COLOURS[0], label="EM")
    steps = [point for point, row in zip(path, rows, strict=True) if row["step"] != "em"]
    axes.plot(*zip(*steps, strict=True), "o", color=COLOURS[1], markersize=3, label="C-step")
    # Within one power of ten, a logarithmic axis has no round ticks.
    if path[0][1] > 10:
        axes.set_yscale("symlog", linthresh=1)
    axes.grid(axis="y")
    axes.set(xlabel="Iteration", ylabel="Log likelihood still to gain")
