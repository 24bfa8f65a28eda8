"""The limited-mobility experiment, as Figures 2 and 3 of Bonhomme et al. (2022)."""

from functools import partial
from typing import TYPE_CHECKING

from ...results.figures.decomposition import METHOD_COLOURS
from ...results.figures.drawing import MARKERS, Panel, as_percent, figure
from ...results.markup import METHODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _draw(component: str, title: str, ranges: bool, axes: "Axes", panel: Panel) -> None:
    rows = [row for row in panel.rows("mobility_bias") if row["component"] == component]
    methods = list(dict.fromkeys(row["method"] for row in rows))
    shares = sorted({row["share_kept"] for row in rows})
    for i, method in enumerate(methods):
        own = {name: [row[name] for row in rows if row["method"] == method] for name in rows[0]}
        colour, label = METHOD_COLOURS[method], METHODS[method]
        if ranges:
            places = [
                shares.index(s) + 0.15 * (i - (len(methods) - 1) / 2) for s in own["share_kept"]
            ]
            axes.vlines(places, own["minimum"], own["maximum"], colour, linewidth=0.8)
            quartiles = own["lower_quartile"], own["upper_quartile"]
            axes.vlines(places, *quartiles, colour, linewidth=5, label=label)
            axes.plot(places, own["estimate"], "_", color="black", markersize=5)
        else:
            axes.plot(
                own["share_kept"], own["estimate"], color=colour, marker=MARKERS[i], label=label
            )
    if ranges:
        axes.set_xticks(range(len(shares)), [f"{100 * share:g}%" for share in shares])
    else:
        as_percent(axes.xaxis)
    axes.grid(axis="y")
    axes.set(xlabel="Share of movers kept", ylabel=title)


for _component, _title in (
    ("var_firm", "Variance of firm effects"),
    ("cov_worker_firm", "Covariance of worker and firm effects"),
):
    for _suffix, _what in (("", "mean"), ("_range", "range, quartiles and mean")):
        _caption = f"{_title} as movers are removed: each method's {_what} over the repetitions."
        figure(_component + _suffix, _caption, tables=["mobility_bias"])(
            partial(_draw, _component, _title, bool(_suffix))
        )
