"""The figure of a fit's intervals."""

from typing import TYPE_CHECKING

from ...results.figures.drawing import COLOURS, Panel, figure
from ...results.markup import COMPONENTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@figure(
    "intervals",
    "The leave-out components with their 95% intervals. Where the two intervals differ, the "
    "network has a bottleneck, and the normal one can fail.",
    tables=["intervals"],
    functions=["akm"],
)
def _intervals(axes: "Axes", panel: Panel) -> None:
    rows = panel.rows("intervals")
    for offset, prefix, colour, label in (
        (-0.12, "", COLOURS[0], "Normal"),
        (0.12, "weak_", COLOURS[1], "Allowing for bottlenecks"),
    ):
        places = [place + offset for place in range(len(rows))]
        lower, upper = ([row[prefix + end] for row in rows] for end in ("lower", "upper"))
        axes.hlines(places, lower, upper, color=colour, lw=2, label=label)
        axes.plot([row["estimate"] for row in rows], places, "|", color=COLOURS[6], ms=6)
    axes.set_yticks(range(len(rows)), [COMPONENTS[row["component"]] for row in rows])
    axes.set(xlabel="Estimate", ylabel="Component", ylim=(len(rows) - 0.5, -0.5))
