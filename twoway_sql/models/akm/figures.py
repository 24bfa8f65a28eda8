"""Figures of a fit with worker and firm effects: its mobility, its effects and its residuals."""

from typing import TYPE_CHECKING, Any, cast

from ...results.figures.decomposition import MOST_LINES
from ...results.figures.drawing import (
    COLOURS,
    Figures,
    Panel,
    as_percent,
    first_of,
    in_columns,
    plain,
)
from ...results.markup import COMPONENTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES = Figures()

_MOST_BINS, _MOST_COVARIATES, _MOST_TICKS = 40, 12, 8


@FIGURES.add(
    "movers_per_firm",
    "Firms by the number of movers who worked there. The fewer movers, the larger the bias of "
    "plug-in estimates.",
    tables=["observations"],
)
def _movers_per_firm(axes: "Axes", panel: Panel) -> None:
    from matplotlib.ticker import MultipleLocator

    bins, firms, rows = zip(*panel.query("akm/figures.movers_per_firm"), strict=True)
    for offset, shares, colour, label in (
        (-0.2, firms, COLOURS[0], "Firms"),
        (0.2, rows, COLOURS[1], "Observations"),
    ):
        axes.bar([b + offset for b in bins], shares, 0.38, color=colour, label=label)
    axes.xaxis.set_major_locator(MultipleLocator(1))
    axes.xaxis.set_major_formatter(lambda position, _: _doubling(round(position)))
    crowded = panel.small or max(bins) > 9
    axes.tick_params(axis="x", labelsize=7 if crowded else 8, labelrotation=90 * crowded)
    axes.set(xlabel="Movers at the firm", ylabel="Share")
    as_percent(axes.yaxis)


def _doubling(number: int) -> str:
    """Bins hold 0, 1, 2 to 3, 4 to 7, and so on."""
    return str(number) if number < 2 else f"{2 ** (number - 1)}\N{EN DASH}{2**number - 1}"


@FIGURES.add(
    "firm_effects",
    "The distribution of estimated firm effects, one count for each firm. It includes estimation "
    "noise. The outer bars also hold the 0.5% of firms beyond them.",
    tables=["firm_effects"],
)
def _firm_effects(axes: "Axes", panel: Panel) -> None:
    rows = panel.query("akm/figures.histogram", most_bins=_MOST_BINS)
    lefts, widths, densities = zip(*rows, strict=True)
    axes.bar(lefts, densities, widths, align="edge", color=COLOURS[0], edgecolor="white", lw=0.4)
    centred = ", centred at zero in each subsample" * ("subsamples" in panel.tables)
    axes.set(xlabel="Estimated firm effect" + centred, ylabel="Density")


@FIGURES.add(
    "residuals",
    "Mean residuals by decile of worker and firm effects, as in Card, Heining and Kline (2013). "
    "A pattern suggests that effects are not additive. Grey cells are empty.",
    tables=["residuals"],
)
def _residuals(axes: "Axes", panel: Panel) -> None:
    means = [[float("nan")] * 10 for _ in range(10)]
    cells = panel.query("akm/figures.residual_cells")
    for worker, firm, mean in cells:
        means[worker - 1][firm - 1] = mean
    # The floor keeps an exact fit's rounding errors from being painted as a pattern.
    limit = max(1e-6, *(abs(mean) for _, _, mean in cells))
    edges = [decile + 0.5 for decile in range(11)]
    mesh = axes.pcolormesh(
        edges, edges, means, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors="white", lw=0.4
    )
    ticks = [1, 5, 10] if panel.small else range(1, 11)
    axes.set(xticks=ticks, yticks=ticks, facecolor="#BDBDBD")
    axes.set(xlabel="Decile of firm effect", ylabel="Decile of worker effect")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    panel.scales["Mean residual"] = mesh


@FIGURES.add(
    "intervals",
    "The leave-out components with their 95% intervals. Where the two intervals differ, the "
    "network has a bottleneck, and the normal one can fail.",
    tables=["intervals"],
    across_subsamples=True,
)
def _intervals(axes: "Axes", panel: Panel) -> None:
    rows = panel.rows("intervals")
    every = list(dict.fromkeys(row.get("subsample", "") for row in rows))
    labels, figure = every[:MOST_LINES], cast(Any, axes.figure)
    components = list(dict.fromkeys(row["component"] for row in rows))
    titles = [COMPONENTS[component] for component in components]
    columns = in_columns(axes, titles, list(map(panel.labels.title, labels)))
    for component, column in zip(components, columns, strict=True):
        own = [r for r in rows if r["component"] == component and r.get("subsample", "") in labels]
        for offset, prefix, colour, label in (
            (-0.17, "", COLOURS[0], "Normal"),
            (0.17, "weak_", COLOURS[1], "Allowing for bottlenecks"),
        ):
            places = [labels.index(row.get("subsample", "")) + offset for row in own]
            lower, upper = ([row[prefix + end] for row in own] for end in ("lower", "upper"))
            column.hlines(places, lower, upper, color=colour, lw=2, label=label)
            column.plot([row["estimate"] for row in own], places, "|", color=COLOURS[6], ms=6)
        column.grid(False)
    figure.set_figheight(1.5 + 0.35 * len(labels))
    figure.supxlabel("Estimate and 95% interval" + first_of(len(labels), len(every)), fontsize=9)


@FIGURES.add(
    "firm_covariates",
    "Mean firm effects against each covariate, in up to twenty bins with equal numbers of rows, or "
    "by level. At most twelve covariates are drawn, or with subsamples side by side, the first.",
    tables=["binned_effects"],
)
def _firm_covariates(axes: "Axes", panel: Panel) -> None:
    by_covariate: dict[str, list[dict[str, Any]]] = {}
    for row in panel.rows("binned_effects"):
        by_covariate.setdefault(row["covariate"], []).append(row)
    shown = list(by_covariate.items())[: 1 if panel.small else _MOST_COVARIATES]
    figure: Any = axes.figure
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    grid = [axes]
    if len(shown) > 1:
        lines = -(-len(shown) // columns)
        axes.remove()
        grid = [figure.add_subplot(lines, columns, 1)]
        grid += [
            figure.add_subplot(lines, columns, i + 1, sharey=grid[0]) for i in range(1, len(shown))
        ]
        figure.set_figheight(0.5 + 2 * lines)
    for i, (own, (covariate, rows)) in enumerate(zip(grid, shown, strict=False)):
        is_category = rows[0]["level"] is not None
        places = [row["bin" if is_category else "value"] for row in rows]
        own.plot(places, [row["effect"] for row in rows], "o", color=COLOURS[0], markersize=3.5)
        name = covariate.removeprefix("i.") if is_category else covariate
        if is_category:
            step = -(-len(rows) // _MOST_TICKS)
            labels = [
                plain(str(panel.labels.value(name, row["level"])), 14) for row in rows[::step]
            ]
            own.set_xticks(places[::step], labels, rotation=90 * (max(map(len, labels)) > 3))
        own.grid(axis="y")
        own.set(xlabel=plain(name, 90 // columns), ylabel="" if i % columns else "Mean firm effect")
        own.tick_params(labelleft=not i % columns)
