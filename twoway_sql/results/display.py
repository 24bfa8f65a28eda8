"""How the fits of a function are shown. Everything is made from the stored tables alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from .figures.decomposition import SHARES
from .figures.drawing import Drawing
from .markup import Grid, decomposition_grid
from .store import Stored
from .summary import Rows, by_method, coefficients, listed, scalars

Tables = Mapping[str, Rows]
Layouts = Mapping[str, Callable[[Rows], str]]

_FIRST: Layouts = {"decomposition": by_method}
_LAST: Layouts = {
    "coefficients": coefficients,
    "sample": lambda rows: listed(rows, labels=2),
    "parameters": scalars,
}


def in_turn(tables: Tables, layouts: Layouts) -> list[str]:
    return [layout(tables[name]) for name, layout in layouts.items() if tables.get(name)]


@dataclass(frozen=True)
class Display:
    """What a function adds to the summary and the figures that every decomposition gets.

    sections: a layout for each of its small tables, which then also appear in reports.
    arrange: makes the summary's paragraphs of the small tables and their layouts.
    grid: its decomposition, as a table for export.
    article: what `table` prints of it, if not the decomposition. It gets the small tables, the
        methods that were asked for, if any, and the number of decimals.
    saved: the table that `save` writes by default, if not the main one.
    main: the small table to export, if not the decomposition or else the first.
    centred: each subsample's firm effects have mean zero.
    """

    sections: Layouts = field(default_factory=dict)
    figures: Sequence[Drawing] = tuple(SHARES)
    arrange: Callable[[Tables, Layouts], list[str]] = in_turn
    grid: Callable[[Rows], Grid] = decomposition_grid
    article: Callable[[Tables, Sequence[str], int], Grid] | None = None
    saved: str | None = None
    main: str = "decomposition"
    centred: bool = True

    @property
    def layouts(self) -> Layouts:
        own = {name: layout for name, layout in self.sections.items() if name not in _LAST}
        last = {name: self.sections.get(name, layout) for name, layout in _LAST.items()}
        return {**_FIRST, **own, **last}


# By function. `declare` enters them.
DISPLAYS: dict[str, Display] = {}


def display_of(stored: Stored) -> Display:
    return DISPLAYS.get(stored.record["function"]) or Display()


def drawings(stored: Stored) -> dict[str, Drawing]:
    """The figures for which a fit has the tables, by name."""
    figures = display_of(stored).figures
    return {each.name: each for each in figures if set(each.tables) <= set(stored.tables)}
