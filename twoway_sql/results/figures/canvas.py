"""Makes matplotlib figures of drawings. pyplot is not used, and no setting outlasts a call."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ...engines.gateway import Gateway
from ...errors import TwowayError, suggest
from ...sql import Sql, render
from ..store import Stored
from ..variables import Labels
from .drawing import Drawing, Panel, plain

# The text width of a journal's page, in inches.
WIDTH = 6.3
MOST_PANELS = 12

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.labelsize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.grid": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "text.usetex": False,
    "text.parse_math": True,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "path",
    "svg.hashsalt": "twoway_sql",
}


class Picture(Figure):
    """A figure that keeps its style when saved, and shows in a notebook without pyplot."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=120)
        return buffer.getvalue()


@contextmanager
def canvas(height: float = 3.4) -> Iterator[Picture]:
    """A figure to draw on. It then gets one legend, for what is labelled on any of its axes."""
    with matplotlib.rc_context(_STYLE):
        picture = Picture(figsize=(WIDTH, height), dpi=150, layout="constrained")
        yield picture
        entries = {
            label: handle
            for axes in picture.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            rows = -(-len(entries) // 4)
            columns = -(-len(entries) // rows)
            picture.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def plot(
    gateway: Gateway,
    stored: Stored,
    known: Mapping[str, Drawing],
    name: str | None,
    subsample: str | None,
) -> Any:
    """One figure of a fit or, without a name, all of them by name."""
    fit, labels = stored.record["fit"], _subsamples(gateway, stored)
    names = Labels.of(gateway, stored)
    if subsample is not None:
        by_name = {names.subsample(label): label for label in labels}
        subsample = subsample if subsample in labels else by_name.get(subsample, subsample)
        if subsample not in labels:
            hint = suggest(str(subsample), by_name, "subsamples")
            raise TwowayError(f"The fit {fit!r} has no fitted subsample {subsample!r}. {hint}")
        labels = [subsample]
        known = {
            key: drawing for key, drawing in known.items() if "subsamples" not in drawing.tables
        }
    if name is None:
        return {key: _draw(gateway, stored, each, labels, names) for key, each in known.items()}
    if name not in known:
        hint = suggest(str(name), known, "figures")
        raise TwowayError(f"The fit {fit!r} has no figure {name!r}. {hint}")
    return _draw(gateway, stored, known[name], labels, names)


def _subsamples(gateway: Gateway, stored: Stored) -> list[str]:
    if "subsamples" not in stored.tables:
        return []
    return [row[0] for row in gateway.run("figures/panels.fitted", **stored.tables)]


def _draw(
    gateway: Gateway, stored: Stored, drawing: Drawing, labels: list[str], names: Labels
) -> Picture:
    def panel(label: str) -> Panel:
        tables = {
            name: Sql(f"({render('figures/panels.one', table=table, label=label)})")
            for name, table in stored.tables.items()
        }
        return Panel(gateway, tables, names, small=len(labels) > 1)

    def title(label: str) -> str:
        return names.title(names.subsample(label))

    if drawing.across_subsamples or len(labels) < 2:
        whole = not labels or (drawing.across_subsamples and len(labels) > 1)
        with canvas() as picture:
            axes = picture.add_subplot()
            only = Panel(gateway, stored.tables, names) if whole else panel(labels[0])
            drawing.draw(axes, only)
            _add_colour_bars(picture, [only])
            if not whole and not drawing.across_subsamples:
                axes.set_title(plain(title(labels[0]), 80))
        return picture

    shown = labels[:MOST_PANELS]
    columns = 2 if len(shown) in (2, 4) else 3
    rows = -(-len(shown) // columns)
    with canvas(0.9 + 1.8 * rows) as picture:
        grid = [picture.add_subplot(rows, columns, i + 1) for i in range(len(shown))]
        panels = list(map(panel, shown))
        for axes, own, label in zip(grid, panels, shown, strict=True):
            drawing.draw(axes, own)
            axes.set_title(plain(title(label), 66 // columns), fontsize=8)
        _add_colour_bars(picture, panels)
        below = grid[0].get_xlabel()
        if len(shown) < len(labels):
            below += f"\nThe first {len(shown)} of {len(labels):,} subsamples"
        picture.supxlabel(below, fontsize=9)
        picture.supylabel(grid[0].get_ylabel(), fontsize=9)
        # Equal scales, so that the eye can compare the panels.
        xs = [limit for axes in grid for limit in axes.get_xlim()]
        ys = [limit for axes in grid for limit in axes.get_ylim()]
        for axes in grid:
            axes.set(xlabel="", ylabel="")
            axes.set_xbound(min(xs), max(xs))
            axes.set_ybound(min(ys), max(ys))
        # Names of rows that every panel repeats would take most of its width.
        if len({tuple(t.get_text() for t in axes.get_yticklabels()) for axes in grid}) == 1:
            for place, axes in enumerate(grid):
                axes.tick_params(labelleft=place % columns == 0)
    return picture


def _add_colour_bars(picture: Picture, panels: list[Panel]) -> None:
    grid = list(picture.axes)
    for title in panels[0].scales:
        meshes = [panel.scales[title] for panel in panels]
        limits = [limit for mesh in meshes for limit in mesh.get_clim()]
        for mesh in meshes:
            mesh.set_clim(min(limits), max(limits))
        bar = picture.colorbar(meshes[0], ax=grid, label=title, aspect=30, pad=0.03)
        bar.ax.spines[:].set_visible(False)
