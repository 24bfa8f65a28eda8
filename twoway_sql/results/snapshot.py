"""A fit's record and small tables in memory, from which every display of it is made."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .store import Store, Stored
from .summary import SUMMARY_TABLES, Rows, summarize


@dataclass(frozen=True)
class Snapshot:
    """small: the column types and rows of each summary table. They outlast the stored fit."""

    stored: Stored
    small: Mapping[str, tuple[dict[str, str], list[tuple[Any, ...]]]]

    @classmethod
    def take(cls, store: Store, name: str) -> "Snapshot":
        stored, gateway = store.find(name), store.gateway
        small = {
            table: (gateway.columns(relation), gateway.run("gateway.select_all", relation=relation))
            for table, relation in stored.tables.items()
            if table in SUMMARY_TABLES
        }
        return cls(stored, small)

    def rows(self, table: str) -> Rows:
        """No rows, if the fit lacks the table."""
        columns, rows = self.small.get(table, ({}, []))
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def summary(self) -> str:
        tables = {table: self.rows(table) for table in self.small}
        return summarize(self.stored.record, tables, list(self.stored.tables))
