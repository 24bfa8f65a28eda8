"""A stored fit, as Python sees it."""

import json
import os
import warnings
from typing import TYPE_CHECKING, Any, overload

import duckdb

from ..engines.backend import ConnectionBackend
from ..engines.gateway import Gateway
from ..engines.session import plain_session
from ..errors import TwowayError, TwowayWarning, suggest
from ..sql import select_all
from . import markup
from .display import drawings
from .snapshot import Snapshot, main_grid, notebook
from .store import Store
from .tables import values_query

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """The results of one call. Print it for a summary, or index it by a table's name.

    Attributes:
        name: What it is stored under.
        tables: The names of its result tables.
        options: The options that it was made with.
        warnings: What a reader of its results should know.
    """

    def __init__(self, con: duckdb.DuckDBPyConnection, name: str) -> None:
        self._con = con
        self._gateway = gateway = Gateway(ConnectionBackend(con))
        self._snapshot = Snapshot.take(Store(gateway), name)
        self._stored = stored = self._snapshot.stored
        self.name: str = stored.record["fit"]
        self.tables: list[str] = list(stored.tables)
        self.options: dict[str, Any] = json.loads(stored.record["options"])
        self.warnings: list[str] = stored.record["warnings"]
        # The working folder may change before `save` has to recognise the input.
        self._input = os.path.abspath(os.path.expanduser(stored.record["source"] or ""))

    def __getitem__(self, table: str) -> duckdb.DuckDBPyRelation:
        """A result table, as a DuckDB relation."""
        if table not in self.tables:
            hint = suggest(str(table), self.tables, "tables")
            raise TwowayError(f"The fit {self.name!r} has no table {table!r}. {hint}")
        if self._is_current():
            relation = self._stored.tables[table]
            return self._con.sql(select_all(relation))
        if table in self._snapshot.small:
            return self._con.sql(values_query(*self._snapshot.small[table]))
        raise self._gone(table)

    def __contains__(self, table: object) -> bool:
        return table in self.tables

    def __repr__(self) -> str:
        return self._snapshot.summary()

    def _repr_html_(self) -> str:
        return notebook(self._snapshot)

    def to_latex(self) -> str:
        """The decomposition, or else the main table, as a tabular for the package booktabs."""
        return markup.latex(main_grid(self._snapshot))

    def to_markdown(self) -> str:
        """The decomposition, or else the main table, as a Markdown table."""
        return markup.markdown(main_grid(self._snapshot))

    def save(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """Write a result table as a .dta, .csv, .parquet, .xlsx or .sav file.

        Ids and periods have the names and types that they have in the data, ready to merge. An
        earlier file is replaced once the new one is whole, unless it is the input.

        Args:
            path: The file. Its ending gives the format.
            table: By default the main table; of `akm`, a row for each observation.
        """
        if not self._is_current():
            raise self._gone("tables")
        from .saving.save import save_table

        for message in save_table(self._gateway, self._stored, path, table, [self._input]):
            warnings.warn(message, TwowayWarning, stacklevel=2)

    @overload
    def plot(self, figure: str, *, subsample: str | None = None) -> "Figure": ...

    @overload
    def plot(self, figure: None = None, *, subsample: str | None = None) -> dict[str, "Figure"]: ...

    def plot(self, figure: str | None = None, *, subsample: str | None = None) -> Any:
        """The fit's matplotlib figures in a dictionary by name, or the one that is named.

        A fit with subsamples gets a panel for each of the first twelve, unless one is chosen.
        """
        if not self._is_current():
            raise self._gone("figures")
        from .figures.canvas import plot

        with plain_session(self._gateway.backend) as session:
            return plot(Gateway(session), self._stored, drawings(self._stored), figure, subsample)

    def _gone(self, part: str) -> TwowayError:
        return TwowayError(
            f"The fit {self.name!r} has been replaced or dropped, and its {part} with it. To "
            "keep several fits, give each its own name."
        )

    def _is_current(self) -> bool:
        registry = self._stored.registry
        found = self._gateway.row(
            "store/fits.has_id", registry=registry, id=self._stored.record["id"]
        )
        return bool(found[0])
