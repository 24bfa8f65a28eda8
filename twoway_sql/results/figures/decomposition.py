"""Figures of variance shares: by method, by subsample and by fit."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ..markup import METHOD_COLOURS, METHODS, main_method, percent, title
from .drawing import COLOURS, Figures, Panel, as_percent, first_of, in_columns, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARES = Figures()

MOST_LINES = 40
_MOST_LABELS = 20

_SHARE = "Share of the variance of the outcome"
_PARTS = {
    "var_worker": "Worker",
    "var_firm": "Firm",
    "cov_worker_firm": "Sorting",
    "var_match": "Match",
    "cov_worker_match": "Worker and\nmatch",
    "cov_firm_match": "Firm and\nmatch",
    "var_cell": "Cell",
    "cov_cell_worker": "Cell and\nworker",
    "cov_cell_firm": "Cell and\nfirm",
    "var_residual": "Residual",
    "var_worker_and_residual": "Worker and\nresidual",
    "var_other": "All else",
}
_SHORT_PARTS = {"var_residual": "Resid.", "var_worker_and_residual": "Wkr. +\nresid."}
_COMPARED = ("var_worker", "var_firm", "cov_worker_firm")


@SHARES.add(
    "decomposition",
    "The variance decomposition by method. Sorting is twice the covariance of worker and firm "
    "effects.",
    tables=["decomposition"],
)
def _decomposition(axes: "Axes", panel: Panel) -> None:
    share_bars(axes, panel, lambda component: component != "var_outcome")


def share_bars(axes: "Axes", panel: Panel, is_shown: Callable[[str], bool]) -> None:
    shares = {
        (row["method"], row["component"]): row["share"]
        for row in panel.rows("decomposition")
        if row["share"] is not None and is_shown(row["component"])
    }
    methods = list(dict.fromkeys(method for method, _ in shares))
    parts = list(dict.fromkeys(part for _, part in shares))
    # A method that lacks a part leaves no gap among the bars of that part.
    places, middles, start = dict[tuple[str, str], float](), [], 0.0
    for part in parts:
        own = [method for method in methods if (method, part) in shares]
        room = max(len(own), len(methods) / 2) + max(1, len(methods) / 4)
        middles.append(start + room / 2)
        places |= {(m, part): middles[-1] + i - (len(own) - 1) / 2 for i, m in enumerate(own)}
        start += room
    for i, method in enumerate(methods):
        own = [part for part in parts if (method, part) in shares]
        # What is zero but for rounding errors must not get a minus sign.
        heights = [shares[method, part] if abs(shares[method, part]) > 1e-12 else 0 for part in own]
        bars = axes.bar(
            [places[method, part] for part in own],
            heights,
            0.92,
            color=METHOD_COLOURS.get(method, COLOURS[(i + 2) % len(COLOURS)]),
            label=plain(METHODS.get(method, method)),
        )
        if not panel.small and len(shares) <= _MOST_LABELS:
            labels = [percent(height)[:-1].replace("-", "−") for height in heights]
            axes.bar_label(bars, labels, padding=2, fontsize=7.5, rotation=90 * (len(shares) > 15))
    axes.axhline(0, color="black", linewidth=0.6, clip_on=False)
    names = _PARTS | _SHORT_PARTS if panel.small else _PARTS
    axes.set_xticks(middles, [names.get(part) or plain(title(part)) for part in parts])
    axes.tick_params(axis="x", length=0, labelsize=7 if panel.small or len(parts) > 7 else 9)
    axes.spines["bottom"].set_visible(False)
    axes.margins(y=0.14)
    # Room for the label under a bar that is only just negative.
    axes.use_sticky_edges = min(shares.values(), default=0) > -1e-12
    axes.set_ylabel("Share of variance" if panel.small else _SHARE)
    as_percent(axes.yaxis)


@SHARES.add(
    "subsamples",
    "Variance shares in each subsample, by the preferred method that all of them have.",
    tables=["decomposition", "subsamples"],
    across_subsamples=True,
)
def _subsamples(axes: "Axes", panel: Panel) -> None:
    shares: dict[str, dict[str, dict[str, float | None]]] = {}
    for row in panel.rows("decomposition"):
        by_subsample = shares.setdefault(row["method"], {})
        own = by_subsample.setdefault(panel.labels.title(row["subsample"]), {})
        own[row["component"]] = row["share"]
    most = max(map(len, shares.values()))
    method = main_method(method for method in shares if len(shares[method]) == most)
    compare(axes, shares[method], f" ({METHODS.get(method, method).lower()})")


def compare(axes: "Axes", shares: Mapping[str, Mapping[str, float | None]], note: str = "") -> None:
    """A row for each label, and a column for the share of each main component."""
    labels = list(shares)[:MOST_LINES]
    parts = [p for p in _COMPARED if any(shares[label].get(p) is not None for label in labels)]
    parts = parts or list(_COMPARED)
    figure: Any = axes.figure
    columns = in_columns(axes, [_PARTS[part] for part in parts], labels)
    for part, column in zip(parts, columns, strict=True):
        values = [shares[label].get(part) for label in labels]
        known = [float("nan") if value is None else value for value in values]
        column.plot(known, range(len(labels)), "o", color=COLOURS[0], markersize=5.5)
        column.axvline(0, color="black", linewidth=0.6, zorder=1)
        as_percent(column.xaxis)
    figure.supxlabel(_SHARE + note + first_of(len(labels), len(shares)), fontsize=9)
