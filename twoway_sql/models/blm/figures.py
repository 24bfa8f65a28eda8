"""Figures of the BLM mixtures: pay and composition by type, the fit, and the dynamics."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ...results.figures.drawing import COLOURS, Figures, Panel, as_percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES = Figures()

_MOST_LABELS = 12
_NULL_BAND = "95% band if exogenous"


def _ordered(rows: Iterable[dict[str, Any]], key: str, noun: str) -> list[Any]:
    """The rows of each value of `key`, with a colour that rises with it and a label."""
    from matplotlib import colormaps

    groups: dict[int, list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    last = max(len(groups) - 1, 1)
    return [
        (
            groups[value],
            colormaps["viridis"](0.9 * i / last),
            f"{noun} {value}" if len(groups) <= _MOST_LABELS or i in (0, last) else None,
        )
        for i, value in enumerate(sorted(groups))
    ]


def _column(rows: list[dict[str, Any]], name: str) -> list[Any]:
    return [row[name] for row in rows]


def _by_class(axes: "Axes") -> None:
    axes.locator_params(axis="x", integer=True, nbins=20, min_n_ticks=1)
    axes.grid(axis="y")
    axes.set(xlabel="Firm class")


@FIGURES.add(
    "wages",
    "The mean outcome of each worker type in each firm class before any move, with any 95% "
    "intervals.",
    tables=["wages"],
)
def _wages(axes: "Axes", panel: Panel) -> None:
    table = panel.rows("wages")
    base = max(_column(table, "period")) // 2
    types = _ordered((row for row in table if row["period"] == base), "worker_type", "Type")
    for i, (rows, colour, label) in enumerate(types):
        # Side by side, so that intervals which overlap can be told apart.
        shift = 0.3 * (i - (len(types) - 1) / 2) / len(types) * (rows[0]["lower"] is not None)
        classes = [place + shift for place in _column(rows, "firm_class")]
        axes.plot(classes, _column(rows, "mean"), "o-", color=colour, markersize=4, label=label)
        if rows[0]["lower"] is not None:
            ends = _column(rows, "lower"), _column(rows, "upper")
            axes.vlines(classes, *ends, color=colour, linewidth=1)
    _by_class(axes)
    axes.set(ylabel="Mean outcome")


@FIGURES.add(
    "type_shares",
    "The worker types in each firm class.",
    tables=["type_shares"],
)
def _type_shares(axes: "Axes", panel: Panel) -> None:
    below: Any = 0
    for rows, colour, label in _ordered(panel.rows("type_shares"), "worker_type", "Type"):
        classes, shares = _column(rows, "firm_class"), _column(rows, "share")
        bars = axes.bar(classes, shares, 0.85, bottom=below, color=colour, label=label)
        below = [bar.get_y() + bar.get_height() for bar in bars]
    _by_class(axes)
    axes.grid(False)
    axes.set(ylabel="Share of workers", ylim=(0, 1))
    as_percent(axes.yaxis)


@FIGURES.add(
    "density",
    "The distribution of the outcome before any move, in the data and in the model.",
    tables=["density"],
)
def _density(axes: "Axes", panel: Panel) -> None:
    rows = panel.rows("density")
    edges = [*_column(rows, "bin_start"), rows[-1]["bin_end"]]
    middles = [(row["bin_start"] + row["bin_end"]) / 2 for row in rows]
    axes.stairs(_column(rows, "observed"), edges, fill=True, color="#C8C8C8", label="Data")
    axes.plot(middles, _column(rows, "fitted"), color=COLOURS[0], label="Model")
    axes.set(xlabel="Outcome", ylabel="Density")


@FIGURES.add(
    "move_rates",
    "The chance of a move by the decile of pay among workers of one type and class. Lines are flat "
    "if mobility is exogenous, and 95% of exogenous panels fall in the shaded bands.",
    tables=["move_rates"],
)
def _move_rates(axes: "Axes", panel: Panel) -> None:
    for rows, colour, label in _ordered(panel.rows("move_rates"), "firm_class", "Class"):
        axes.plot(_column(rows, "decile"), _column(rows, "probability"), color=colour, label=label)
        if rows[0].get("null_lower") is not None:
            ends = _column(rows, "null_lower"), _column(rows, "null_upper")
            axes.fill_between(_column(rows, "decile"), *ends, color=colour, alpha=0.12, linewidth=0)
    if axes.collections:
        axes.fill_between([], [], color="#DDDDDD", linewidth=0, label=_NULL_BAND)
    axes.grid(axis="y")
    axes.set(xlabel="Decile of the wage shock", ylabel="Chance of moving", xticks=range(1, 11))
    axes.set_ylim(bottom=0)
    as_percent(axes.yaxis)


@FIGURES.add(
    "state_dependence",
    "The share of the movers' variance within types that the last employer's class explains: "
    "through the class that they join, and directly. 95% of exogenous panels fall in the hatched "
    "bands.",
    tables=["state_dependence"],
)
def _state_dependence(axes: "Axes", panel: Panel) -> None:
    table = panel.rows("state_dependence")
    for i, part in enumerate(("total", "network", "direct")):
        rows = [row for row in table if row["part"] == part]
        places = [row["period"] + (i - 1) * 0.25 for row in rows]
        axes.bar(places, _column(rows, "share"), 0.23, color=COLOURS[i], label=part.capitalize())
        if rows[0].get("null_lower") is not None:
            low = _column(rows, "null_lower")
            height = [row["null_upper"] - row["null_lower"] for row in rows]
            axes.bar(
                places,
                height,
                0.23,
                low,
                fill=False,
                hatch="////",
                edgecolor="#404040",
                linewidth=0.5,
                label=_NULL_BAND if part == "direct" else None,
            )
        if rows[0]["lower"] is not None:
            ends = _column(rows, "lower"), _column(rows, "upper")
            axes.vlines(places, *ends, color="black", linewidth=1)
    axes.set_xticks([3, 4], ["Just after the move", "A period later"])
    axes.set(ylabel="Share of variance")
    as_percent(axes.yaxis)


@FIGURES.add(
    "class_lines",
    "The mean outcome in each firm class before any move, for the average worker effect and for "
    "one standard deviation on either side.",
    tables=["class_effects", "worker_moments"],
)
def _class_lines(axes: "Axes", panel: Panel) -> None:
    table, cells = panel.rows("class_effects"), panel.rows("worker_moments")
    rows = [row for row in table if row["period"] == max(_column(table, "period")) // 2]
    workers = sum(_column(cells, "workers"))
    mean = sum(cell["workers"] * cell["mean"] for cell in cells) / workers
    squares = sum(
        cell["workers"] * (cell["mean"] - mean) ** 2
        + (cell["workers"] - 1) * (cell["variance"] or 0)
        for cell in cells
    )
    sd = max(squares / workers, 0) ** 0.5
    labels = ("High worker effect", "Average", "Low")
    for colour, steps, label in zip(COLOURS, (1, 0, -1), labels, strict=False):
        pay = [row["intercept"] + row["slope"] * (mean + steps * sd) for row in rows]
        axes.plot(_column(rows, "firm_class"), pay, "o-", color=colour, markersize=4, label=label)
    _by_class(axes)
    axes.set(ylabel="Mean outcome")
