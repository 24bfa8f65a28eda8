"""The figures of the studies. Those of thinning are Figures 2 and 3 of Bonhomme et al. (2022)."""

from functools import partial
from itertools import cycle
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ...results.figures.decomposition import share_bars
from ...results.figures.drawing import COLOURS, MARKERS, Figures, Panel, as_percent, plain
from ...results.markup import METHOD_COLOURS, METHODS
from ...results.summary import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES, HEADLINE = Figures(), Figures()

_MOST_PAIRS = 10

_MOST_GROUPS = 12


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
        FIGURES.add(_component + _suffix, _caption, tables=["mobility_bias"])(
            partial(_draw, _component, _title, bool(_suffix))
        )


@FIGURES.add(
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


def opposite_changes(rows: Rows) -> dict[tuple[int, int], tuple[float, float]]:
    """For a lower and a higher group, the change on moving up and on moving down.

    A change is the mean after the move less the mean before it, and less the change on moving
    within the group left, which stands for the trend. Without such moves, the other groups' do.
    """
    cells: dict[tuple[int, int], list[Any]] = {}
    for row in rows:
        cells.setdefault((row["origin"], row["destination"]), []).append(row)
    changes = {
        cell: fmean(r["mean"] for r in own if r["event_time"] >= 0)
        - fmean(r["mean"] for r in own if r["event_time"] < 0)
        for cell, own in cells.items()
    }
    trends = {origin: change for (origin, to), change in changes.items() if origin == to}
    usual = fmean(trends.values()) if trends else 0
    return {
        (low, high): (up - trends.get(low, usual), changes[high, low] - trends.get(high, usual))
        for (low, high), up in changes.items()
        if low < high and (high, low) in changes
    }


@FIGURES.add(
    "symmetry",
    "The change on moving up between two pay groups against that on moving down, each less the "
    "change on moving within the group left. With additive effects and exogenous moves, they lie "
    "on the line.",
    tables=["event_study"],
)
def _symmetry(axes: "Axes", panel: Panel) -> None:
    pairs = opposite_changes(panel.rows("event_study"))
    ups, downs = ([changes[side] for changes in pairs.values()] for side in range(2))
    ends = [min([0, *ups, *(-down for down in downs)]), max([0, *ups, *(-down for down in downs)])]
    axes.plot(
        ends, [-end for end in ends], color="#999999", linewidth=0.8, label="Equal and opposite"
    )
    axes.plot(ups, downs, "o", color=COLOURS[0])
    # Pairs that are as many groups apart lie close together, so their labels take turns.
    for i, ((low, high), place) in enumerate(sorted(pairs.items(), key=lambda item: item[1][0])):
        if len(pairs) <= _MOST_PAIRS:
            side = (-1) ** i
            axes.annotate(
                f"{low} and {high}",
                place,
                (6 * side, 4 * side),
                textcoords="offset points",
                fontsize=7.5,
                ha="left" if side > 0 else "right",
                va="center",
            )
    axes.margins(0.08)
    axes.set(xlabel="Change on moving up", ylabel="Change on moving down")


@HEADLINE.add(
    "headline",
    "What firms and sorting explain, by method. Sorting is twice the covariance of worker and firm "
    "effects.",
    tables=["decomposition"],
)
def _headline(axes: "Axes", panel: Panel) -> None:
    share_bars(axes, panel, lambda component: component in ("var_firm", "cov_worker_firm"))


@HEADLINE.add(
    "all_firms",
    "The variance of firm effects over all records, by guesses about the firms outside the sample. "
    "Each line is a gap between their mean effect and the sample's, in standard deviations.",
    tables=["all_firms"],
)
def _all_firms(axes: "Axes", panel: Panel) -> None:
    rows = sorted(panel.rows("all_firms"), key=lambda row: row["excluded_variance"])
    gaps = sorted({row["excluded_mean"] for row in rows})
    for gap, colour, marker in zip(gaps, cycle(COLOURS), cycle(MARKERS)):
        own = [row for row in rows if row["excluded_mean"] == gap and row["var_firm"] is not None]
        places, heights = ([row[name] for row in own] for name in ("excluded_variance", "var_firm"))
        axes.plot(places, heights, color=colour, marker=marker, label=f"Means {gap:g} s.d. apart")
    axes.grid(axis="y")
    axes.set(xlabel="Excluded firms' variance over the sample's", ylabel="Variance of firm effects")


def _shares(panel: Panel, component: str) -> dict[str, dict[str, float]]:
    """A component's shares, by method and then by subsample."""
    shares: dict[str, dict[str, float]] = {}
    for row in panel.rows("decomposition"):
        if row["component"] == component and row["share"] is not None:
            shares.setdefault(row["method"], {})[row["subsample"]] = row["share"]
    return shares


def _by_subsample(component: str, title: str, axes: "Axes", panel: Panel) -> None:
    """Figure 4 of Bonhomme et al. (2022)."""
    shares = _shares(panel, component)
    labels = list(dict.fromkeys(label for own in shares.values() for label in own))
    shown, width = labels[:_MOST_GROUPS], 0.8 / len(shares)
    for i, (method, own) in enumerate(shares.items()):
        offset = (i - (len(shares) - 1) / 2) * width
        axes.bar(
            [place + offset for place, label in enumerate(shown) if label in own],
            [own[label] for label in shown if label in own],
            0.92 * width,
            color=METHOD_COLOURS[method],
            label=METHODS[method],
        )
    axes.axhline(0, color="black", linewidth=0.6, clip_on=False)
    names = [plain(panel.labels.title(label), 24) for label in shown]
    slanted = len(names) * max(map(len, names)) > 70
    axes.set_xticks(
        range(len(shown)), names, rotation=30 * slanted, ha="right" if slanted else "center"
    )
    axes.tick_params(axis="x", length=0)
    axes.spines["bottom"].set_visible(False)
    axes.grid(axis="y")
    cut = f"The first {len(shown)} of {len(labels):,}" if len(shown) < len(labels) else ""
    axes.set(xlabel=cut, ylabel=f"Share of variance due to {title}")
    as_percent(axes.yaxis)


def _against_cre(component: str, title: str, axes: "Axes", panel: Panel) -> None:
    """Figure 5 of Bonhomme et al. (2022)."""
    shares = _shares(panel, component)
    base = shares.pop("cre")
    for (method, own), marker in zip(shares.items(), MARKERS, strict=False):
        colour, places = METHOD_COLOURS[method], [base[label] for label in own]
        axes.plot(places, list(own.values()), marker, color=colour, label=METHODS[method])
    axes.axline((min(base.values()),) * 2, slope=1, color="black", linewidth=0.6, linestyle="--")
    # On one scale, the line of agreement is the diagonal.
    ends = (*axes.get_xlim(), *axes.get_ylim())
    axes.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)), aspect="equal")
    axes.set(xlabel=f"Share due to {title}, by random effects", ylabel="By the other methods")
    as_percent(axes.xaxis)
    as_percent(axes.yaxis)


for _component, _title in (("var_firm", "firms"), ("cov_worker_firm", "sorting")):
    for _suffix, _drawing, _caption in (
        ("by_subsample", _by_subsample, "in each subsample, by method."),
        ("against_cre", _against_cre, "in each subsample. On the line, a method agrees with cre."),
    ):
        HEADLINE.add(
            f"{_title}_{_suffix}",
            f"The share of variance due to {_title} {_caption}",
            tables=["decomposition", "subsamples"],
            across_subsamples=True,
        )(partial(_drawing, _component, _title))
