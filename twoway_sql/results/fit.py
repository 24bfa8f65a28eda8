"""A stored fit, as Python sees it."""

import json
from typing import Any

import duckdb

from ..backend import ConnectionBackend
from ..errors import TwowayError, suggest
from ..gateway import Gateway
from .store import Store
from .summary import SUMMARY_TABLES, summarize
from .tables import values_query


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
        self._stored = stored = Store(gateway).find(name)
        self.name: str = stored.record["fit"]
        self.tables: list[str] = list(stored.tables)
        self.options: dict[str, Any] = json.loads(stored.record["options"])
        self.warnings: list[str] = stored.record["warnings"]
        # The small tables are kept here too, so that they outlast a later fit of this name.
        self._small = {
            table: (gateway.columns(relation), gateway.run("gateway.select_all", relation=relation))
            for table, relation in stored.tables.items()
            if table in SUMMARY_TABLES
        }

    def __getitem__(self, table: str) -> duckdb.DuckDBPyRelation:
        """A result table, as a DuckDB relation."""
        if table not in self.tables:
            hint = suggest(str(table), self.tables, "tables")
            raise TwowayError(f"The fit {self.name!r} has no table {table!r}. {hint}")
        if self._is_current():
            relation = self._stored.tables[table]
            return self._con.sql(self._gateway.sql("gateway.select_all", relation=relation))
        if table in self._small:
            return self._con.sql(values_query(*self._small[table]))
        raise TwowayError(
            f"The fit {self.name!r} has been replaced or dropped, and its {table} with it. To "
            "keep several fits, give each its own name."
        )

    def __contains__(self, table: object) -> bool:
        return table in self.tables

    def __repr__(self) -> str:
        tables = {
            table: [dict(zip(columns, row, strict=True)) for row in rows]
            for table, (columns, rows) in self._small.items()
        }
        return summarize(self._stored.record, tables, self.tables)

    def _is_current(self) -> bool:
        registry = self._stored.registry
        found = self._gateway.row(
            "store/fits.has_id", registry=registry, id=self._stored.record["id"]
        )
        return bool(found[0])
