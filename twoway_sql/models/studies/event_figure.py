"""The event study of movers."""

from typing import TYPE_CHECKING

from ...results.figures.drawing import COLOURS, MARKERS, Panel, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@figure(
    "event_study",
    "Mean outcomes of workers who leave the lowest and the highest pay group of firms, by the "
    "group that they join (at most four are drawn). Group 1 pays least.",
    tables=["event_study"],
)
def _event_study(axes: "Axes", panel: Panel) -> None:
    rows = sorted(panel.rows("event_study"), key=lambda row: row["event_time"])
    origins = sorted({row["origin"] for row in rows})
    groups = sorted({row["destination"] for row in rows})
    destinations = sorted({groups[round(i * (len(groups) - 1) / 3)] for i in range(4)})
    for destination, colour, marker in zip(destinations, COLOURS, MARKERS, strict=False):
        for origin, line in {origins[0]: "--", origins[-1]: "-"}.items():
            own = [r for r in rows if (r["origin"], r["destination"]) == (origin, destination)]
            if own:
                axes.plot(
                    [row["event_time"] for row in own],
                    [row["mean"] for row in own],
                    linestyle=line,
                    marker=marker,
                    color=colour,
                    markerfacecolor=colour if line == "-" else "white",
                    label=f"{origin} to {destination}",
                )
    axes.axvline(-0.5, color="#999999", linewidth=0.6, zorder=0)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Periods since the move (0 is the first at the new firm)")
    axes.set(ylabel="Mean outcome")
