"""A fit's record and small tables in memory, from which every display of it is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

from ..errors import TwowayError
from .display import display_of
from .markup import CENTRED_NOTE, Grid, cautions, chosen_methods, html, in_words, plain_grid, title
from .store import Store, Stored
from .summary import Rows, wrap
from .variables import Labels, read_rows


@dataclass(frozen=True)
class Snapshot:
    """small: the column types and rows of each summary table. They outlast the stored fit.

    failures: the subsamples that could not be fitted.
    """

    stored: Stored
    small: Mapping[str, tuple[dict[str, str], list[tuple[Any, ...]]]]
    labels: Labels
    failures: Sequence[str]

    @classmethod
    def take(cls, store: Store, name: str) -> "Snapshot":
        stored, gateway = store.find(name), store.gateway
        small = {
            table: (gateway.columns(relation), gateway.run("gateway.select_all", relation=relation))
            for table, relation in stored.tables.items()
            if table in display_of(stored).layouts
        }
        labels = Labels.of(gateway, stored)
        parts = labels.applied(read_rows(gateway, stored, "subsamples"))
        return cls(stored, small, labels, [row["subsample"] for row in parts if row["failure"]])

    def rows(self, table: str) -> Rows:
        """With labels in place of codes. No rows, if the fit lacks the table."""
        columns, rows = self.small.get(table, ({}, []))
        return self.labels.applied([dict(zip(columns, row, strict=True)) for row in rows])

    def tables(self) -> dict[str, Rows]:
        return {name: self.rows(name) for name in self.small}

    def sizes(self) -> dict[str | None, Mapping[str, Any]]:
        """The rows, workers, firms and movers of each subsample, or under None of the fit."""
        if "subsamples" not in self.stored.tables:
            return {None: self.stored.record}
        return {row["subsample"]: row for row in self.rows("sample")}

    def cautions(self) -> list[str]:
        return list(map(self.labels.warning, cautions(self.stored.record)))

    def notes(self) -> list[str]:
        """What a reader could take wrongly from the tables of such a fit."""
        is_split = {"subsamples", "firm_effects"} <= self.stored.tables.keys()
        return [CENTRED_NOTE] if is_split and display_of(self.stored).centred else []

    def summary(self) -> str:
        record, display = self.stored.record, display_of(self.stored)
        source = f" of {record['source']}" if record["source"] else ""
        state = "" if record["converged"] else " (NOT CONVERGED)"
        parts = [f"{record['function']} fit {record['fit']!r}{source}{state}"]
        parts += display.arrange(self.tables(), display.layouts)
        parts += map(wrap, self.notes())
        parts += [
            wrap(f"Warning: {self.labels.warning(warning)}") for warning in record["warnings"]
        ]
        parts.append(wrap(f"Tables: {', '.join(self.stored.tables) or 'none'}"))
        return "\n\n".join(part for part in parts if part)


def grid_of(snapshot: Snapshot, table: str) -> Grid:
    rows = snapshot.rows(table)
    return display_of(snapshot.stored).grid(rows) if table == "decomposition" else plain_grid(rows)


def main_grid(snapshot: Snapshot) -> Grid:
    """The decomposition or, for a function that has none, its main table."""
    for table in (display_of(snapshot.stored).main, *list(snapshot.stored.tables)[:1]):
        if snapshot.rows(table):
            return grid_of(snapshot, table)
    raise TwowayError(
        f"The fit {snapshot.stored.record['fit']!r} has no decomposition to export. Read its "
        "tables with fit[name]."
    )


def article_grid(snapshot: Snapshot, methods: Sequence[str], digits: int) -> Grid:
    """What `table` prints of a fit that is not shown by its decomposition."""
    display, main = display_of(snapshot.stored), next(iter(snapshot.stored.tables), "")
    if not (rows := snapshot.rows(main) or snapshot.rows(display.main)):
        return main_grid(snapshot)
    if display.article:
        return display.article(snapshot.tables(), methods, digits)
    if chosen_methods(methods, (row["method"] for row in rows if "method" in row)):
        rows = [row for row in rows if row["method"] in methods]
    grid = plain_grid(rows, partial(in_words, digits=digits))
    return grid._replace(header=list(map(title, grid.header)))


def notebook(snapshot: Snapshot) -> str:
    record, names = snapshot.stored.record, snapshot.stored.tables
    parts = [f"<p><b>{escape(record['fit'])}</b> ({escape(record['function'])})</p>"]
    parts += [f"<p><b>Warning:</b> {escape(text)}</p>" for text in snapshot.cautions()]
    parts += [html(grid_of(snapshot, name), name, 30) for name in names if snapshot.rows(name)]
    parts += [f"<p>{escape(text)}</p>" for text in snapshot.notes()]
    parts.append(f"<p>Tables: {escape(', '.join(names))}</p>")
    # These classes keep a notebook from typesetting what stands between dollar signs.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"
