"""Records whose ids are numbered once, so that kernels can reduce them in any order.

That takes the place of sorting them by worker and of grouping them by their ids, which are most of
the work with text ids. It needs memory that cannot spill, so SQL can still do all of it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..engines.arrays import Texts
from ..engines.gateway import Arrays
from ..jobs.job import Job
from ..sql import Sql, aliased, following, render
from ..udfs.jit import Floats, Integers, Mask
from ..udfs.panel import numbering
from ..udfs.panel.careers import Order, sum_rows
from ..udfs.panel.design import Stayers
from ..udfs.panel.numbering import Keys
from ..udfs.panel.pruning import Subset
from ..udfs.panel.stayers import stayer_sums


class Numbered:
    """It stays true of `records` when rows are deleted from them. Made by `ids.number_ids`.

    rowids: those that the records had. A row's number is its place among them.
    order: of the rows that were left at the last `sum_careers` or `narrow`.
    sums, units: what `sum_rows` gave then. The units are there until they are taken.
    """

    def __init__(
        self, job: Job, records: Sql, rowids: range, keys: Mapping[str, Keys], order: Order
    ) -> None:
        self._job, self._gateway, self._types = job, job.gateway, job.gateway.columns(records)
        self.records, self.rowids, self._keys, self.order = records, rowids, keys, order
        self.sums: Arrays = {}
        self.units: Arrays = {}
        size = sum(part.nbytes for part in (*order, *keys.values())) + 42 * len(order.workers)
        job.resources.optional = size

    def release(self) -> None:
        """Free the arrays, which earlier panels would keep alive."""
        self._job.resources.optional = 0
        self._keys, self.sums, self.units = {}, {}, {}
        self.order = Order(*(part[:0].copy() for part in self.order))

    def forget_rows(self) -> None:
        """Keep only what `sums` that others make will need: one row for each worker."""
        order, self.sums = self.order, {}
        start = np.arange(len(order.start), dtype=np.int32)
        self.order = order._replace(start=start, row=order.row[:0].copy(), firm=order.home)

    def fetch(self, joins: Sql | None = None, **columns: Sql) -> Arrays:
        """Numeric columns by the rows' numbers. A deleted row has zeros."""
        named = following(aliased(value, name) for name, value in columns.items())
        found = {}
        slots = {"first": self.rowids.start, "columns": named, "joins": joins or Sql("")}
        for batch in self._gateway.batches("panel/numbered.rows", self, **slots):
            row = batch.pop("row")
            for name, values in batch.items():
                if name not in found:
                    found[name] = np.zeros(len(self.rowids), values.dtype)
                found[name][row] = values
        return found

    def sum_careers(self, net: Sql, weight: Sql | None, periods: Sql | None) -> Sql:
        """Of `panel/records.careers`, what the rules read. Given the periods, it finds repeats."""
        columns = {"net": net, "weight": weight, "bit": periods and Sql("bit")}
        columns["left"] = Sql("CAST(1 AS UTINYINT)")
        joins = render("panel/numbered.join_bits", periods=periods) if periods else None
        found = self.fetch(joins, **{name: sql for name, sql in columns.items() if sql})
        left = found.pop("left", np.zeros(len(self.rowids), np.uint8)).view(np.bool_)
        if np.count_nonzero(left) < len(self.order.row):
            self.order = self.order.only(left.take(self.order.row))
        self.sums, self.units = sum_rows(self.order, self._job.threads, **found)
        del found
        counts = {name: self.sums[name] for name in ("mover", "rows")}
        counts["may_repeat"] = self.sums.pop("may_repeat") * np.uint8(bool(periods))
        return self._load("workers", {"worker": self.order.workers}, counts)

    def careers(self) -> Sql:
        """That table with its sums."""
        order = self.order
        ids = {"worker": order.workers, "firm": order.firms[order.home]}
        return self._load("careers", ids, self.sums)

    def firms(self) -> Sql:
        """The table of `panel/records.firms`."""
        numbers = np.arange(len(self.order.firms), dtype=np.int32)
        return self._load("firms", {"firm": self.order.firms}, {"firm_number": numbers})

    def movers(self) -> Sql:
        """The table of `panel/network.movers`."""
        movers = self.order.workers[self._moves]
        numbers = np.arange(len(movers), dtype=np.int32)
        return self._load("movers", {"worker": movers}, {"mover_number": numbers})

    def stayer_counts(self) -> Arrays:
        """The columns of `panel/network.stayer_counts`."""
        firm, rows = self.order.home[~self._moves], self.sums["rows"][~self._moves]
        counted = {"rows": rows, "workers": None, "single_rows": rows == 1}
        firms = len(self.order.firms)
        return {k: np.bincount(firm, v, firms).astype(np.int64) for k, v in counted.items()}

    def stayers(self) -> Stayers:
        """The columns of `akm/effects.stayer_sums`, once the records are narrowed."""
        stays = np.flatnonzero(~self._moves)
        sums = {name: self.sums[name][stays] for name in ("rows", "weight", "total", "squares")}
        return stayer_sums(self.order.home[stays], sums, len(self.order.firms))

    def narrow(self, subset: Subset, fewest_rows: int) -> Sql:
        """Forget the workers outside a set, and give the table of their rowids."""
        order = self.order
        kept = subset.firms[order.home] & (self.sums["rows"] >= fewest_rows)
        kept[self._moves] = subset.movers
        rows = np.repeat(kept, self.sums["rows"])
        outside = np.add(order.row[~rows], self.rowids.start, dtype=np.int64)
        workers = np.flatnonzero(kept)
        self.order, self.sums = order.only(rows), {k: v[workers] for k, v in self.sums.items()}
        return self._gateway.load(outside=outside)

    def worker_effects(self, firm: Floats, mover: Floats, centre: float) -> Sql:
        """The table of `akm/effects.worker_effects`, once the records are narrowed."""
        effects = self.sums["total"] / self.sums["weight"] - firm[self.order.home]
        effects[self._moves] = mover
        return self._load("effects", {"worker": self.order.workers}, {"effect": effects + centre})

    @property
    def _moves(self) -> Mask:
        return self.sums["mover"].view(np.bool_)

    def _load(self, step: str, ids: Mapping[str, Integers], arrays: Arrays) -> Sql:
        """A table from arrays, and from the ids that have some numbers."""
        columns: dict[str, Any] = dict(arrays)
        types = {f"{name}_type": Sql(self._types[name]) for name in ids}
        for name, numbers in ids.items():
            keys = self._keys[name].take(numbers, axis=0)
            if self._types[name] == "VARCHAR":
                columns[name] = Texts(*numbering.texts_of_keys(keys))
            else:
                columns[name] = numbering.integers_of_keys(keys)
        with self._gateway.exposed(columns) as source:
            return self._gateway.table(f"panel/numbered.{step}", arrays=source, **types)
