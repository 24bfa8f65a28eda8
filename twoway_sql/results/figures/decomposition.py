"""Figures of variance shares: by method, by subsample and by fit."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from ..markup import COMPONENTS, METHOD_COLOURS, METHODS
from .drawing import COLOURS, MARKERS, Figures, Panel, as_percent, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARES = Figures()

MOST_LINES = 40
_MOST_LABELS = 18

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
# Of the methods that one fit has, these are preferred, and otherwise its last.
_RANKS = {"leave_out": 2, "cre": 1}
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
    width = min(0.8 / max(len(methods), 1), 0.5)
    for i, method in enumerate(methods):
        offset = (i - (len(methods) - 1) / 2) * width
        own = [part for part in parts if (method, part) in shares]
        # What is zero but for rounding errors must not get a minus sign.
        heights = [shares[method, part] if abs(shares[method, part]) > 1e-12 else 0 for part in own]
        bars = axes.bar(
            [parts.index(part) + offset for part in own],
            heights,
            0.92 * width,
            color=METHOD_COLOURS.get(method, COLOURS[(i + 2) % len(COLOURS)]),
            label=plain(METHODS.get(method, method)),
        )
        if not panel.small and len(methods) * len(parts) <= _MOST_LABELS:
            labels = [f"{100 * height:.1f}".replace("-", "−") for height in heights]
            axes.bar_label(bars, labels, padding=2, fontsize=7.5)
    axes.axhline(0, color="black", linewidth=0.6, clip_on=False)
    names = _PARTS | {"var_residual": "Resid."} if panel.small else _PARTS
    axes.set_xticks(range(len(parts)), [names.get(part) or plain(part) for part in parts])
    axes.tick_params(axis="x", length=0, labelsize=7 if panel.small else 9)
    axes.spines["bottom"].set_visible(False)
    axes.margins(y=0.1)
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
        by_subsample.setdefault(row["subsample"], {})[row["component"]] = row["share"]
    method = max(reversed(shares), key=lambda name: (len(shares[name]), _RANKS.get(name, 0)))
    compare(axes, shares[method], f" ({METHODS.get(method, method).lower()})")


def compare(axes: "Axes", shares: Mapping[str, Mapping[str, float | None]], note: str = "") -> None:
    """A line for each label, with a mark at the share of each main component."""
    labels = list(shares)[:MOST_LINES]
    for part, colour, marker in zip(_COMPARED, COLOURS, MARKERS, strict=False):
        values = [shares[label].get(part) for label in labels]
        axes.plot(
            [float("nan") if value is None else value for value in values],
            range(len(labels)),
            marker,
            color=colour,
            markersize=5.5,
            label="2 " * part.startswith("cov") + COMPONENTS[part],
        )
    axes.axvline(0, color="black", linewidth=0.6, zorder=1)
    axes.set_yticks(range(len(labels)), [plain(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="y")
    cut = f"\nThe first {len(labels)} of {len(shares):,}" if len(labels) < len(shares) else ""
    axes.set_xlabel(_SHARE + note + cut)
    as_percent(axes.xaxis)
    axes.figure.set_figheight(1.3 + 0.22 * len(labels))  # type: ignore[union-attr]
