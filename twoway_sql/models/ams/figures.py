"""Figures of `ams`: the chains, the effects, and how mobility differs between match types."""

from itertools import groupby
from typing import TYPE_CHECKING, Any

from ...results.figures.drawing import COLOURS, MARKERS, Figures, Panel, as_percent
from ...results.markup import COMPONENTS
from .tables import MAX_R_HAT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES = Figures()

_TRACED = ("var_worker", "var_firm", "var_match", "cov_worker_firm")
_FEWEST_MOVES = 5


def _flag(axes: "Axes", panel: Panel, of_types: bool = True) -> None:
    """A figure travels without the fit's warnings."""
    worst = max(
        row["r_hat"] or 0
        for row in panel.rows("diagnostics")
        if row["parameter"] in _TRACED or (of_types and "_effect[" in row["parameter"])
    )
    if worst > MAX_R_HAT:
        title = f"The chains disagree{' on the types' * of_types} (R-hat up to {worst:.2f})"
        axes.set_title(title, color=COLOURS[5])


@FIGURES.add(
    "traces",
    "Parts of the variance in the thinned draws, with a line for each chain.",
    tables=["draws", "diagnostics"],
)
def _traces(axes: "Axes", panel: Panel) -> None:
    for name, colour in zip(_TRACED, COLOURS, strict=False):
        for chain, sweeps, values in panel.query("ams/figures.trace", parameter=name):
            style = ("-", "--", ":", "-.")[(chain - 1) % 4]
            label = COMPONENTS[name] if chain == 1 else None
            axes.plot(sweeps, values, style, color=colour, linewidth=0.8, label=label)
    axes.set(xlabel="Sweep", ylabel="Variance or covariance")
    _flag(axes, panel, of_types=False)


@FIGURES.add(
    "effects",
    "The effect of each type with its 95% interval. Worker effects are less their mean.",
    tables=["effects", "population_shares", "diagnostics"],
)
def _effects(axes: "Axes", panel: Panel) -> None:
    shares = {(row["kind"], row["label"]): row["share"] for row in panel.rows("population_shares")}
    found = [row for row in panel.rows("effects") if row["estimate"] is not None]
    for i, kind in enumerate(("worker", "firm", "match")):
        rows, centre = [row for row in found if row["kind"] == kind], 0.0
        if kind == "worker":
            weights = [shares[kind, row["label"]] for row in rows]
            centre = sum(
                w * r["estimate"] / sum(weights) for w, r in zip(weights, rows, strict=True)
            )
        places = [row["label"] + (i - 1) / 6 for row in rows]
        mean, lower, upper = (
            [(row["estimate"] if row[end] is None else row[end]) - centre for row in rows]
            for end in ("estimate", "lower", "upper")
        )
        axes.vlines(places, lower, upper, color=COLOURS[i], linewidth=1)
        axes.plot(places, mean, MARKERS[i], color=COLOURS[i], label=kind.capitalize())
    axes.locator_params(axis="x", integer=True, nbins=20, min_n_ticks=1)
    axes.grid(axis="y")
    axes.set(xlabel="Type or class", ylabel="Effect")
    _flag(axes, panel)


def _by_match_type(axes: "Axes", rows: list[tuple[Any, ...]]) -> None:
    """Rows are a match type, a class or None for no job, and a probability. Darker pays more."""
    from matplotlib import colormaps

    most = max((row[0] for row in rows), default=1)
    for match_type, group in groupby(rows, key=lambda row: row[0]):
        chances = {place: chance for _, place, chance in group}
        colour = colormaps["viridis"](0.85 * (most - match_type) / max(most - 1, 1))
        marker = MARKERS[(match_type - 1) % len(MARKERS)]
        if None in chances:
            axes.plot(0, chances.pop(None), marker, color=colour)
        label = f"Match type {match_type}" if most <= 12 or match_type in (1, most) else None
        axes.plot(list(chances), list(chances.values()), f"{marker}-", color=colour, label=label)
    axes.locator_params(axis="x", integer=True, nbins=20, min_n_ticks=1)
    axes.grid(axis="y")
    axes.set_ylim(bottom=0)
    as_percent(axes.yaxis)


@FIGURES.add(
    "separations",
    "The chance that a match ends in a period, by its type and the firm's class.",
    tables=["separations", "diagnostics"],
)
def _separations(axes: "Axes", panel: Panel) -> None:
    _by_match_type(axes, panel.query("ams/figures.separation"))
    axes.set(xlabel="Firm class", ylabel="Separation rate")
    _flag(axes, panel)


@FIGURES.add(
    "destinations",
    "Where workers go when a match of each type ends.",
    tables=["destinations", "diagnostics"],
)
def _destinations(axes: "Axes", panel: Panel) -> None:
    _by_match_type(axes, panel.query("ams/figures.destination"))
    axes.set(xlabel="Class joined (0 is out of work)", ylabel="Share of separations")
    _flag(axes, panel)


@FIGURES.add(
    "residual_changes",
    "The mean change of AKM's residual in a direct move, by the deciles of both firms' effects. "
    f"Cells with fewer than {_FEWEST_MOVES} moves are left out.",
    tables=["residual_changes"],
)
def _residual_changes(axes: "Axes", panel: Panel) -> None:
    from matplotlib import colormaps

    cells = {
        (row["origin"], row["destination"]): row["mean"]
        for row in panel.rows("residual_changes")
        if row["mean"] is not None and row["moves"] >= _FEWEST_MOVES
    }
    deciles = range(1, 11)
    for joined in sorted({destination for _, destination in cells}):
        means = [cells.get((origin, joined), float("nan")) for origin in deciles]
        style, colour = (
            MARKERS[(joined - 1) % len(MARKERS)],
            colormaps["viridis"](0.095 * (10 - joined)),
        )
        axes.plot(deciles, means, f"{style}-", color=colour, label=f"To decile {joined}")
    axes.axhline(0, color=COLOURS[6], linewidth=0.8)
    axes.set(xlabel="Decile of the firm left", ylabel="Mean change of residual", xticks=deciles)
