"""Decides what of a fit may be published. What is not known to be safe is withheld."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..declare import FUNCTIONS
from ..engines.gateway import Gateway
from ..results.store import Stored
from ..results.tables import Cells, Table
from ..sql import Sql, aliased, identifier, joined, render
from . import redaction


@dataclass(frozen=True)
class Verdict:
    """What becomes of one table. `rows` is None, and so is `content`, if it is withheld."""

    name: str
    note: str | None
    rows: int | None = None
    suppressed: int | None = None
    content: tuple[Table, Sql] | None = None


class Review:
    """One fit, held against the levels that were asked for and the smallest allowed cell."""

    def __init__(
        self, gateway: Gateway, stored: Stored, include: Collection[str], min_cell: int | None
    ) -> None:
        self._gateway, self._stored = gateway, stored
        self._include, self._min_cell = include, min_cell
        function = FUNCTIONS.get(stored.record["function"])
        self._declared = {table.name: table for table in function.tables} if function else {}
        self._split = "subsamples" in stored.tables
        self.verdicts = [self._judge(name) for name in stored.tables]

    def record(self) -> dict[str, Any]:
        """The fit's row of `fits`."""
        record = redaction.shareable(self._stored.record)
        if self._min_cell is None:
            return record
        record = redaction.without_values(record)
        # These counts repeat the last step of `sample`, so they go wherever that goes.
        rows = {verdict.name: verdict.rows for verdict in self.verdicts}
        if not rows.get("sample", any(rows.values())):
            record |= dict.fromkeys(("rows", "workers", "firms", "movers"))
        return record

    def _judge(self, name: str) -> Verdict:
        table, relation = self._declared.get(name), self._stored.tables[name]
        if table is None or table.level is None:
            return Verdict(name, "not known to be free of records")
        if table.level == "record":
            return Verdict(name, "records are never published")
        if table.level != "aggregate" and table.level not in self._include:
            return Verdict(name, f"{table.level}-level tables were not asked for")

        types = self._gateway.columns(relation)
        condition, blank = Sql("true"), frozenset[str]()
        if self._min_cell is not None:
            cells = table.cells
            if cells is None or {*cells.counts, *["subsample"] * self._split} - types.keys():
                return Verdict(name, "its rows do not say how many workers and firms they rest on")
            condition, blank = self._large(relation, cells), frozenset(cells.blank)
        total, kept = self._gateway.row(
            "publishing/cells.count", table=relation, condition=condition
        )
        if total and not kept:
            return Verdict(name, "every row rests on too few workers or firms", suppressed=total)

        # Only declared columns: a user may have added names or wages to the stored table.
        names = [column.name for column in table.columns if column.name in types]
        columns = joined(_column(name, types[name], name in blank) for name in names)
        query = render(
            "publishing/cells.rows", columns=columns, table=relation, condition=condition
        )
        note = f"left empty: {', '.join(sorted(blank))}" if blank else None
        return Verdict(name, note, kept, total - kept, (table, query))

    def _large(self, relation: Sql, cells: Cells) -> Sql:
        def each(step: str) -> list[Sql]:
            return [self._sql(step, count=identifier(count)) for count in cells.counts]

        tests = [self._in_large_sample(), *each("large")]
        if cells.nested:
            contains = each("contains") + [self._sql("same_subsample")] * self._split
            parts = {
                "contains": joined(contains, " AND "),
                "slivers": joined(each("sliver"), " OR "),
            }
            tests.append(self._sql("no_sliver", table=relation, **parts))
        return joined(tests, " AND ")

    def _in_large_sample(self) -> Sql:
        stored = self._stored
        if not self._split:
            where: Mapping[str, Any] = {"registry": stored.registry, "id": stored.record["id"]}
            return joined(self._run("fit_is_large", **where)[0])
        # A small subsample's label goes too, for it may be the id of a firm.
        sample = stored.tables.get("sample")
        labels = [row[0] for row in self._run("large_subsamples", sample=sample)] if sample else []
        return self._sql("in_subsamples", labels=labels)

    def _sql(self, step: str, **values: Any) -> Sql:
        return render(f"publishing/cells.{step}", min_cell=self._min_cell, **values)

    def _run(self, step: str, **values: Any) -> list[tuple[Any, ...]]:
        return self._gateway.run(f"publishing/cells.{step}", min_cell=self._min_cell, **values)


def _column(name: str, type: str, blank: bool) -> Sql:
    """An ENUM becomes text, because the type lists every id, also those outside the sample."""
    if not blank and "ENUM(" not in type:
        return identifier(name)
    value = Sql("NULL") if blank else identifier(name)
    return aliased(Sql(f"CAST({value} AS {'VARCHAR' if 'ENUM(' in type else type})"), name)
