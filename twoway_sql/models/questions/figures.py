"""The figures of the questions about effects."""

from typing import TYPE_CHECKING

from ...results.figures.drawing import COLOURS, MARKERS, Figures, Panel, as_percent, plain
from ...results.markup import METHOD_COLOURS, METHODS
from ...results.summary import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BETWEEN_FIGURES, GAPS_FIGURES = Figures(), Figures()
DYNAMICS_FIGURES, VALUES_FIGURES = Figures(), Figures()

_PARTS = {
    "var_worker": "Worker",
    "var_firm": "Firm",
    "cov_worker_firm": "Sorting",
    "var_residual": "Residual",
}
_MOST_ITEMS = len(COLOURS)
_BINS = 20
_NORMAL_95 = 1.959964


def best_method(rows: Rows) -> str:
    """The last method that every subsample has."""
    methods = [row["method"] for row in rows]
    return max(reversed(dict.fromkeys(methods)), key=methods.count)


@BETWEEN_FIGURES.add(
    "between",
    "The shares of the variance between and within groups, by the best correction. Sorting is "
    "twice the covariance. Between firms, the part of workers is segregation.",
    tables=["between"],
)
def _between(axes: "Axes", panel: Panel) -> None:
    # `publish` may have withheld all of a subsample's rows.
    if not (rows := panel.rows("between")):
        return
    method = best_method(rows)
    shares = {
        (r["grouped_by"], r["part"], r["component"]): r["share"]
        for r in rows
        if r["method"] == method
    }
    bars = list(dict.fromkeys(key[:2] for key in shares))
    bars.sort(
        key=lambda bar: [item for item, _ in dict.fromkeys(key[:2] for key in shares)].index(bar[0])
    )
    ends = {True: [0.0] * len(bars), False: [0.0] * len(bars)}
    for (component, label), colour in zip(_PARTS.items(), (*COLOURS[:3], "#B0B0B0"), strict=True):
        widths, lefts = [shares[(*bar, component)] for bar in bars], []
        # Negative parts are stacked to the left of zero.
        for i, width in enumerate(widths):
            lefts.append(ends[width >= 0][i])
            ends[width >= 0][i] += width
        axes.barh(range(len(bars)), widths, 0.7, lefts, color=colour, label=label)
    most = 12 if panel.small else 30
    axes.set_yticks(
        range(len(bars)), [f"{part.capitalize()} {plain(item, most)}" for item, part in bars]
    )
    axes.set_ylim(len(bars) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.spines["left"].set_visible(False)
    axes.set_xlabel(f"Share of the variance of the outcome ({METHODS[method].lower()})")
    as_percent(axes.xaxis)


@BETWEEN_FIGURES.add(
    "change",
    "How each part of the variance differs from the first subsample, between and within the "
    "groups of the first item. Sorting is twice the covariance.",
    tables=["between", "subsamples"],
    across_subsamples=True,
)
def _change(axes: "Axes", panel: Panel) -> None:
    rows = panel.rows("between")
    method, item = best_method(rows), rows[0]["grouped_by"]
    rows = [row for row in rows if (row["method"], row["grouped_by"]) == (method, item)]
    labels = list(dict.fromkeys(row["subsample"] for row in rows))
    for (component, name), colour, marker in zip(_PARTS.items(), COLOURS, MARKERS, strict=False):
        for part, line in (("between", "-"), ("within", "--")):
            own = [r["estimate"] for r in rows if (r["part"], r["component"]) == (part, component)]
            if any(own):
                times = 2 if component.startswith("cov") else 1
                values = [times * (value - own[0]) for value in own]
                axes.plot(
                    values, linestyle=line, marker=marker, color=colour, label=f"{name}, {part}"
                )
    step = -(-len(labels) // 6)
    axes.set_xticks(
        range(0, len(labels), step),
        [plain(panel.labels.title(label), 16) for label in labels[::step]],
    )
    axes.axhline(0, color="black", linewidth=0.6, zorder=1)
    axes.set(xlabel=f"Subsample (groups of {plain(item)})", ylabel="Change in the variance")


@GAPS_FIGURES.add(
    "gaps",
    "The gap to the reference and its parts, with 95% intervals, for at most seven values of the "
    "trait. Sorting and bargaining, where shown, add up to the part of firms.",
    tables=["gaps"],
)
def _gaps(axes: "Axes", panel: Panel) -> None:
    rows = [row for row in panel.rows("gaps") if not row["part"].endswith("_alternative")]
    # Without controls, or for a fixed trait, some parts are zero by construction.
    shown = {row["part"] for row in rows if abs(row["estimate"]) > 1e-9} | {"total", "firm"}
    if not (rows := [row for row in rows if row["part"] in shown]):
        return
    parts = list(dict.fromkeys(row["part"] for row in rows))
    values = list(dict.fromkeys(row["trait_value"] for row in rows))[:_MOST_ITEMS]
    height = 0.7 / len(values)
    for i, (value, colour) in enumerate(zip(values, COLOURS, strict=False)):
        own = [row for row in rows if row["trait_value"] == value]
        axes.barh(
            [parts.index(row["part"]) + (i - (len(values) - 1) / 2) * height for row in own],
            [row["estimate"] for row in own],
            0.92 * height,
            xerr=[_NORMAL_95 * (row["std_error"] or 0) for row in own],
            error_kw={"linewidth": 0.8},
            color=colour,
            label=plain(str(value), 24),
        )
    axes.set_yticks(range(len(parts)), [part.capitalize() for part in parts])
    axes.set_ylim(len(parts) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.spines["left"].set_visible(False)
    axes.set_xlabel(
        f"Gap in the mean outcome to the reference, {plain(str(rows[0]['reference']), 20)}"
    )


@DYNAMICS_FIGURES.add(
    "autocorrelations",
    "The correlation of firm effects between two blocks, by how far apart they are. Dots are "
    "pairs of blocks, and lines join their means, weighted by firms.",
    tables=["autocovariances"],
)
def _autocorrelations(axes: "Axes", panel: Panel) -> None:
    rows = [row for row in panel.rows("autocovariances") if row["correlation"] is not None]
    order = list(dict.fromkeys(row[end] for end in ("first_block", "second_block") for row in rows))
    for method, marker in zip(("plug_in", "leave_out"), MARKERS, strict=False):
        by_lag: dict[int, list[tuple[float, int]]] = {}
        for row in (row for row in rows if row["method"] == method):
            lag = order.index(row["second_block"]) - order.index(row["first_block"])
            by_lag.setdefault(lag, []).append((row["correlation"], row["firms"]))
        colour, lags = METHOD_COLOURS[method], sorted(by_lag)
        means = [
            sum(v * n for v, n in by_lag[lag]) / sum(n for _, n in by_lag[lag]) for lag in lags
        ]
        axes.plot(lags, means, marker=marker, color=colour, label=METHODS[method])
        for lag, pairs in by_lag.items():
            axes.plot([lag] * len(pairs), [v for v, _ in pairs], ".", color=colour, markersize=3)
    axes.locator_params(axis="x", integer=True)
    axes.grid(axis="y")
    axes.set(xlabel="Blocks apart", ylabel="Correlation of firm effects")


@VALUES_FIGURES.add(
    "values",
    "Mean firm effects in twenty bins of the flow value, each with as many rows. Noise in the "
    "values makes the slope too flat.",
    tables=["firm_values", "explained"],
)
def _values(axes: "Axes", panel: Panel) -> None:
    bins = panel.query("questions/values.binned", bins=_BINS)
    axes.plot([value for value, _ in bins], [effect for _, effect in bins], "o", color=COLOURS[0])
    axes.grid(axis="y")
    axes.set(xlabel="Flow value (log)", ylabel="Mean firm effect")
