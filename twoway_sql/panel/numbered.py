"""Records whose ids are numbered once, so that kernels can reduce them in any order.

That takes the place of sorting them by worker and of grouping them by their ids, which are most of
the work with text ids. It needs memory that cannot spill, so SQL can still do all of it.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..engines.arrays import Texts
from ..engines.gateway import Arrays
from ..jobs.job import Job
from ..sql import Sql, aliased, render, subquery
from ..udfs.jit import Floats, Integers, Mask
from ..udfs.panel import numbering
from ..udfs.panel.arranging import Lookup
from ..udfs.panel.careers import Order, sum_rows
from ..udfs.panel.design import Stayers
from ..udfs.panel.numbering import Keys
from ..udfs.panel.pruning import Subset
from ..udfs.panel.stayers import stayer_sums
from .places import fixed_rowids, in_order, rowids_now


class Numbered:
    """Made by `ids.number_ids`. It stays true of `records` if only its methods delete from them.

    order: of the rows that are left. A row's number is its place in the records.
    sums, units: what `sum_rows` gave at the last `sum_careers`. Units stay until taken.
    """

    def __init__(self, job: Job, records: Sql, keys: Mapping[str, Keys], order: Order) -> None:
        self._job, self._gateway, self._types = job, job.gateway, job.gateway.columns(records)
        self.records, self._keys, self.order = records, keys, order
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

    def fetch(self, column: Sql, convert: Callable[[Any], Any] = np.asarray) -> Any:
        """A numeric column, by the rows' numbers."""
        slots = {"columns": aliased(column, "value"), "order": in_order(self._gateway)}
        found, filled = np.empty(0), 0
        for batch in self._gateway.batches("panel/numbered.rows", self, **slots):
            values = convert(batch["value"])
            found = found if filled else np.empty(len(self.order.row), values.dtype)
            found[filled : filled + len(values)] = values
            filled += len(values)
        assert filled == len(self.order.row)
        return found

    def delete(self, run: Callable[[], int]) -> int:
        """Run a step that deletes rows and counts them."""
        with fixed_rowids(self._gateway, self.records) as before:
            if not (count := run()):
                return 0
            after = rowids_now(self._gateway, self.records) if count < len(before) else before[:0]
        left = np.zeros(before[-1] - before[0] + 1, np.bool_)
        left[after - before[0]] = True
        self._keep(left[before - before[0]])
        return count

    def _keep(self, left: Mask) -> None:
        """Those rows have moved up, into the places of the others."""
        self.order = order = self.order.only(left.take(self.order.row))
        places = np.cumsum(left, dtype=np.int32) - np.int32(1)
        parts = np.array_split(order.row, self._job.threads.count)
        self._job.threads.map(lambda rows: np.copyto(rows, places.take(rows)), parts)

    def sum_careers(self, net: Sql, weight: Sql | None, periods: Sql | None) -> Sql:
        """Of `panel/records.careers`, what the rules read. Given the periods, it finds repeats."""
        found, hash = {"net": self.fetch(net)}, render("panel/controls.hash", fields=Sql("period"))
        if weight:
            found["weight"] = self.fetch(weight)
        if periods:
            slots = {"hash": hash, "table": periods, "order": Sql("period")}
            # Without a lookup, all periods share a bit, and every worker may repeat one.
            if find := Lookup.of(self._gateway.arrays("panel/controls.hashes", **slots)["hash"]):
                found["bit"] = self.fetch(hash, lambda own: (find(own) % 63).astype(np.uint8))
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

    def narrow(self, subset: Subset, fewest_rows: int, as_query: bool) -> Sql:
        """The records of the workers of a set. After `as_query`, no column can be fetched."""
        order, gateway = self.order, self._gateway
        kept = subset.firms[order.home] & (self.sums["rows"] >= fewest_rows)
        kept[self._moves] = subset.movers
        rows, workers = np.repeat(kept, self.sums["rows"]), np.flatnonzero(kept)
        self.sums, places = {k: v[workers] for k, v in self.sums.items()}, order.row[~rows]
        # Rowids without a gap have nowhere to move.
        if as_query and gateway.row("panel/numbered.last_rowid", self) == (len(rows) - 1,):
            self.order, outside = order.only(rows), gateway.load(outside=places.astype(np.int64))
            return subquery("panel/numbered.inside", self, outside=outside)
        with (
            fixed_rowids(gateway, self.records) as rowids,
            gateway.exposed({"outside": rowids[places]}) as outside,
        ):
            gateway.run("panel/numbered.drop_outside", self, outside=outside)
        left = np.ones(len(rows), np.bool_)
        left[places] = False
        self._keep(left)
        return self.records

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
