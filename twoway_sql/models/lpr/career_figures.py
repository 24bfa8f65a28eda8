"""Figures of `lpr` by trait, cell or period, and those that follow workers up the ladder."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ...results.figures.drawing import COLOURS, MARKERS, Figures, Panel, as_percent, plain
from ...results.markup import COMPONENTS
from .figures import known, type_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES = Figures()
_SHARES = ("var_worker", "var_firm", "cov_worker_firm", "var_match", "var_cell", "var_residual")
_ELAPSED, _RANK = "Periods since the start", "Mean rank of the class"

Rows = Sequence[dict[str, Any]]


def _groups(rows: Rows, key: str) -> dict[Any, Rows]:
    return {own: [r for r in rows if r[key] == own] for own in dict.fromkeys(r[key] for r in rows)}


def _line(axes: "Axes", rows: Rows, x: str, y: str, **style: Any) -> None:
    axes.plot([known(row[x]) for row in rows], [known(row[y]) for row in rows], **style)


def _in_turn(axes: "Axes", groups: dict[str, Rows], x: str, y: str, marked: bool = True) -> None:
    """A line for each group. Of many groups, the legend names only some."""
    from matplotlib import colormaps

    for i, (label, rows) in enumerate(groups.items()):
        few = len(groups) <= len(COLOURS)
        colour = COLOURS[i] if few else colormaps["viridis"](0.85 * i / len(groups))
        marker = MARKERS[i % len(MARKERS)] if marked else None
        name = None if i % -(-len(groups) // 9) else plain(label).lstrip("_")
        _line(axes, rows, x, y, color=colour, marker=marker, markersize=3, label=name)
    axes.grid(axis="y")


def _categories(axes: "Axes", labels: Sequence[str]) -> None:
    step = -(-len(labels) // 18) or 1
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if len("".join(labels)) > 50 else {}
    axes.set_xticks(range(0, len(labels), step), [plain(x, 24) for x in labels[::step]], **slant)


@FIGURES.add("trait_wages", "The mean outcome of each type, by traits.", tables=["trait_wages"])
def _trait_wages(axes: "Axes", panel: Panel) -> None:
    _in_turn(axes, _groups(panel.rows("trait_wages"), "traits"), "worker_type", "mean")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Worker type", ylabel="Mean outcome")


def _destinations(axes: "Axes", panel: Panel, step: str, title: str) -> None:
    rows = panel.query(f"lpr/figures.{step}")
    types = max(row[0] for row in rows)
    for kind in range(1, types + 1):
        line = [(rank, known(value)) for own, rank, value in rows if own == kind]
        # Being out of work is no rung of the ladder, so no line leads from it.
        line.insert(sum(rank == 0 for rank, _ in line), (0, known(None)))
        axes.plot(*zip(*line, strict=True), "o-", markersize=2.5, **type_style(kind, types))
    axes.grid(axis="y")
    axes.set(xlabel="Rank of the present class; 0 is out of work", ylabel=title)


@FIGURES.add(
    "next_job", "The expected rank of the next job's class.", tables=["destinations", "wages"]
)
def _next_job(axes: "Axes", panel: Panel) -> None:
    _destinations(axes, panel, "next_job", "Rank of the next job")


@FIGURES.add(
    "outlook",
    "The expected rank five years later, or five periods of a panel. Out of work it is 0.",
    tables=["destinations", "wages"],
)
def _outlook(axes: "Axes", panel: Panel) -> None:
    _destinations(axes, panel, "outlook", "Later rank")


def _life_cycle(
    title: str, value: Callable[[Any], float], shocks: bool, axes: "Axes", panel: Panel
) -> None:
    """The cohort of the middle period. With shocks, only the lowest, a middle and the top type."""
    periods = _groups(panel.rows("life_cycles"), "period")
    period = list(periods)[len(periods) // 2]
    by_type = _groups([row | {"value": value(row)} for row in periods[period]], "worker_type")
    for kind in sorted({1, (len(by_type) + 1) // 2, len(by_type)}) if shocks else by_type:
        style = type_style(kind, len(by_type)) | ({"label": f"Type {kind}"} if shocks else {})
        for when, rows in _groups(by_type[kind], "out_of_work_at").items():
            if when is None:
                _line(axes, rows, "elapsed", "value", **style)
            elif shocks:
                after = [row for row in rows if row["elapsed"] > when]
                _line(axes, after, "elapsed", "value", color=style["color"], linewidth=0.7)
    axes.grid(axis="y")
    cohort = f", in the cohort of {plain(period)}" * (len(periods) > 1)
    axes.set(xlabel=_ELAPSED + cohort, ylabel=title)


@FIGURES.add("non_employment", "The share of a cohort that is out of work.", tables=["life_cycles"])
def _non_employment(axes: "Axes", panel: Panel) -> None:
    _life_cycle("Out of work", lambda row: 1 - known(row["employment"]), False, axes, panel)
    as_percent(axes.yaxis)


@FIGURES.add(
    "ladder",
    "The mean rank of a cohort's jobs. Thin lines follow it after all were put out of work.",
    tables=["life_cycles"],
)
def _ladder(axes: "Axes", panel: Panel) -> None:
    _life_cycle(_RANK, lambda row: known(row["rank"]), True, axes, panel)


@FIGURES.add(
    "ladder_variance",
    "The variance of the ranks of a cohort's jobs, and after all were put out of work.",
    tables=["life_cycles"],
)
def _ladder_variance(axes: "Axes", panel: Panel) -> None:
    _life_cycle("Variance of the rank", lambda row: known(row["rank_variance"]), True, axes, panel)


@FIGURES.add(
    "cell_sorting",
    "The correlation of type and class effects that are fitted within each cell.",
    tables=["cell_decomposition"],
)
def _cell_sorting(axes: "Axes", panel: Panel) -> None:
    rows = [r for r in panel.rows("cell_decomposition") if r["component"] == "corr_worker_firm"]
    axes.plot([known(row["estimate"]) for row in rows], "o", color=COLOURS[0], markersize=4)
    _categories(axes, [row["cell"] for row in rows])
    axes.axhline(0, color="black", linewidth=0.6)
    axes.grid(axis="y")
    axes.set(xlabel="Cell", ylabel="Correlation")


@FIGURES.add(
    "period_cohorts",
    "The correlation of type and class effects along the career of each period's cohort.",
    tables=["period_cohorts"],
)
def _period_cohorts(axes: "Axes", panel: Panel) -> None:
    _in_turn(axes, _groups(panel.rows("period_cohorts"), "period"), "elapsed", "correlation", False)
    axes.set(xlabel=_ELAPSED, ylabel="Correlation")


@FIGURES.add(
    "period_shares", "The shares of the variance in each period.", tables=["period_decomposition"]
)
def _period_shares(axes: "Axes", panel: Panel) -> None:
    rows = [row for row in panel.rows("period_decomposition") if row["component"] in _SHARES]
    periods = list(_groups(rows, "period"))
    placed = [row | {"place": periods.index(row["period"])} for row in rows]
    lines = {
        "2 " * name.startswith("cov") + COMPONENTS[name]: own
        for name, own in _groups(placed, "component").items()
    }
    _in_turn(axes, lines, "place", "share")
    _categories(axes, periods)
    as_percent(axes.yaxis)
    axes.set(xlabel="Period", ylabel="Share of the variance")
