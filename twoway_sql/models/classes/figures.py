"""Figures of firm classes: their pay, the moves between them, and how many are needed."""

from math import log10
from typing import TYPE_CHECKING

from ...results.figures.drawing import COLOURS, Figures, Panel, as_percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES = Figures()


def _by_class(axes: "Axes", rows: list[dict[str, float]], mean: str, variance: str) -> None:
    spread = [max(row[variance] or 0, 0) ** 0.5 for row in rows]
    axes.errorbar(
        [row["firm_class"] for row in rows],
        [row[mean] for row in rows],
        spread,
        fmt="o",
        color=COLOURS[0],
        elinewidth=1,
        markersize=4.5 if len(rows) < 50 else 1,
    )
    axes.locator_params(axis="x", integer=True, nbins=20, min_n_ticks=1)
    axes.grid(axis="y")
    axes.set(xlabel="Firm class")


@FIGURES.add(
    "classes",
    "The mean outcome in each firm class, with one standard deviation on either side.",
    tables=["classes"],
)
def _classes(axes: "Axes", panel: Panel) -> None:
    _by_class(axes, panel.rows("classes"), "mean_outcome", "var_outcome")
    axes.set(ylabel="Outcome")


@FIGURES.add(
    "class_effects",
    "The mean firm effect in each class, with one within-class standard deviation on either side.",
    tables=["class_effects"],
)
def _class_effects(axes: "Axes", panel: Panel) -> None:
    _by_class(axes, panel.rows("class_effects"), "effect", "within_variance")
    axes.set(ylabel="Firm effect")


@FIGURES.add(
    "class_moves",
    "Moves between firm classes. The area of a circle is proportional to their number.",
    tables=["class_moves"],
)
def _class_moves(axes: "Axes", panel: Panel) -> None:
    rows = panel.rows("class_moves")
    classes = max((max(row["from_class"], row["to_class"]) for row in rows), default=1)
    most = max((row["moves"] for row in rows), default=1)
    area = (160 / max(classes, 4)) ** 2 / most
    axes.scatter(
        [row["to_class"] for row in rows],
        [row["from_class"] for row in rows],
        [area * row["moves"] for row in rows],
        color=COLOURS[0],
        linewidths=0,
    )
    # An empty plot, for the legend's scale.
    scale = 10 ** int(log10(most))
    axes.scatter([], [], area * scale, color=COLOURS[0], linewidths=0, label=f"{scale:,} moves")
    axes.locator_params(integer=True, nbins=12, min_n_ticks=1)
    limits = (0.4, classes + 0.6)
    axes.set(xlabel="Class joined", ylabel="Class left", xlim=limits, ylim=limits, aspect="equal")


@FIGURES.add(
    "objectives",
    "The share of the variance of firms' moments that k-means explains, by the number of classes.",
    tables=["objectives"],
)
def _objectives(axes: "Axes", panel: Panel) -> None:
    explained = {1: 0.0} | {
        row["classes"]: row["explained"] or 0 for row in panel.rows("objectives")
    }
    # A line would suggest values for numbers of classes that were not tried.
    style = "o-" if len(explained) == max(explained) else "o"
    axes.plot(list(explained), list(explained.values()), style, color=COLOURS[0], clip_on=False)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.grid(axis="y")
    axes.set(xlabel="Number of classes", ylabel="Variance explained", ylim=(0, 1))
    as_percent(axes.yaxis)
