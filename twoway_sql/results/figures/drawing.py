"""How a figure is declared, and how it gets its numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ...engines.gateway import Gateway
from ...sql import Sql
from ..variables import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which people with any common colour blindness tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
MARKERS = "osD^vPX"


@dataclass(frozen=True)
class Panel:
    """The tables of one sample of a fit. `small` says that it shares a figure with others.

    scales: enter here, under its title, a mesh or image that needs a colour bar. All panels of a
        figure then get one scale and one bar.
    """

    gateway: Gateway
    tables: Mapping[str, Sql]
    labels: Labels
    small: bool = False
    scales: dict[str, Any] = field(default_factory=dict)

    def query(self, step: str, /, **values: Any) -> list[tuple[Any, ...]]:
        """The rows of a step that aggregates the fit's tables, which it names as slots."""
        return self.gateway.run(step, **{**self.tables, **values})

    def rows(self, table: str) -> list[dict[str, Any]]:
        """All rows of a table of aggregates, with labels in place of codes."""
        relation = self.tables[table]
        columns = self.gateway.columns(relation)
        rows = self.gateway.run("gateway.select_all", relation=relation)
        return self.labels.applied([dict(zip(columns, row, strict=True)) for row in rows])


Draw = Callable[["Axes", Panel], None]


@dataclass(frozen=True)
class Drawing:
    name: str
    caption: str
    tables: Sequence[str]
    across_subsamples: bool
    draw: Draw


class Figures(list[Drawing]):
    """Drawings in order, for a function's `Display`."""

    def add(
        self, name: str, caption: str, *, tables: Sequence[str], across_subsamples: bool = False
    ) -> Callable[[Draw], Draw]:
        """Give `fit.plot()` and the report a figure, for each fit that has all of `tables`.

        The function draws one sample on one axes, and is called once for each subsample unless
        `across_subsamples` is set. Whatever it labels goes into the legend. It passes users' text
        through `plain`.
        """

        def register(draw: Draw) -> Draw:
            self.append(Drawing(name, caption, tables, across_subsamples, draw))
            return draw

        return register


def plain(text: str, most: int = 40) -> str:
    """A short label that matplotlib does not take for mathematics. Labels differ at either end."""
    text = " ".join(text.split())
    if len(text) > most:
        text = f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"
    return text.replace("$", r"\$")


def as_percent(axis: Any) -> None:
    """Ticks that the drawing has not placed itself get round steps, and all the same decimals."""
    from matplotlib.ticker import AutoLocator

    def label(share: float, _: int) -> str:
        ticks = [round(100 * tick, 6) for tick in axis.get_majorticklocs()]
        digits = next((d for d in range(6) if all(round(t, d) == t for t in ticks)), 6)
        return f"{round(100 * share, digits) + 0:.{digits}f}%".replace("-", "−")

    if isinstance(locator := axis.get_major_locator(), AutoLocator):
        locator.set_params(steps=[1, 2, 5, 10])
    axis.set_major_formatter(label)


def in_columns(axes: "Axes", titles: Sequence[str], labels: Sequence[str]) -> list["Axes"]:
    """Put in the place of `axes` one for each title, with a scale of its own and a row a label.

    On one scale, the largest component would leave no room to see the others.
    """
    figure: Any = axes.figure
    axes.remove()
    columns = list(figure.subplots(1, len(titles), sharey=True, squeeze=False)[0])
    figure.get_layout_engine().set(wspace=0.08)
    for column, title in zip(columns, titles, strict=True):
        column.set_title(title)
        column.tick_params(axis="y", length=0)
        column.spines["left"].set_visible(False)
        column.locator_params(axis="x", nbins=4)
        column.margins(x=0.12)
        column.grid(axis="y")
    columns[0].set_yticks(range(len(labels)), list(map(plain, labels)))
    columns[0].set_ylim(len(labels) - 0.5, -0.5)
    figure.set_figheight(1.3 + 0.25 * len(labels))
    return columns


def first_of(shown: int, total: int) -> str:
    """A last line for the label of an axis that does not have everything."""
    return f"\nThe first {shown} of {total:,}" if shown < total else ""
