"""Hands the rows of a specification to the kernels, worker by worker."""

from collections.abc import Iterator, Sequence
from typing import Any, Generic

import numpy as np

from ..jobs.job import Job
from ..sql import Sql, aliased, following, identifier, joined, render
from ..udfs.panel.arranging import Lookup, sort_careers
from ..udfs.panel.rows import Rows, whole_workers
from .numbered import Numbered
from .panel import Panel, Paneled
from .places import in_order
from .specification import Specification


class ControlRows(Generic[Paneled]):
    """A narrowed sample's rows, in the order of its units. They can be read more than once.

    A join would undo the records' order by worker, and sorting them again takes longer than the
    regression. So kernels look up the numbers of firms and levels, wherever that order stands or
    the ids are numbered.

    panel: has the records that are read, and if they `have_levels`, `Specification.levels`.
    pieces: the rows, if they are kept.
    """

    def __init__(
        self, job: Job, panel: Paneled, spec: Specification, unit: str, keeps: bool, draws: bool
    ) -> None:
        """If anything `draws` for each row, a match's rows are in the order of time."""
        self._job, self._spec, self._unit, self._keeps = job, spec, unit, keeps
        self.pieces: list[Rows] = []
        keys = [(("firm",), panel.firms), *((g.factors, g.levels) for g in spec.groupings)]
        orders = ["firm_number", *["level_number"] * len(spec.groupings)]
        if draws and panel.periods and "period" in panel.columns:
            keys, orders = [*keys, (("period",), panel.periods)], [*orders, "period"]
        self._hashes = [
            render("panel/controls.hash", fields=joined(map(identifier, fields)))
            for fields, _ in keys
        ]
        self._lookups: list[Lookup] = []
        numbered = panel.numbered if keeps else None
        if numbered or (panel.records == panel.by_worker and unit != "observation"):
            for hash, (_, table), order in zip(self._hashes, keys, orders, strict=True):
                slots = {"hash": hash, "table": table, "order": identifier(order)}
                listed = job.gateway.arrays("panel/controls.hashes", **slots)["hash"]
                self._lookups += filter(None, [Lookup.of(listed)])
        self.have_levels = len(self._lookups) < len(keys)
        self._is_ordered = self.have_levels and (draws or unit == "observation")
        if self.have_levels:
            panel = number_rows(job, panel, spec, self._is_ordered, unit)
        self.panel = panel
        if panel.numbered:
            self._gather(panel.numbered, draws)

    def _gather(self, numbered: Numbered, draws: bool) -> None:
        """The pieces of numbered records. One column at a time is held in the records' order."""
        order, threads, values = numbered.order, self._job.threads, self._spec.values
        spans = [order.start[task] for task in order.tasks()]
        ones = np.ones(max(start[-1] - start[0] for start in spans))
        weights = [Sql("weight")] * ("weight" in self.panel.columns)
        for start in spans:
            count, firm = start[-1] - start[0], order.firm[start[0] : start[-1]].copy()
            level = np.empty((len(self._hashes) - 1, count), np.int32)
            weight = np.empty(count) if weights else ones[:count]
            value = np.empty((len(values), count))
            self.pieces.append(Rows(start - start[0], firm, weight, level, value))

        def gather(column: Sql, into: Sequence[Any], convert: Any = np.asarray) -> None:
            whole = numbered.fetch(column, convert)
            rows = [order.row[start[0] : start[-1]] for start in spans]
            threads.map(lambda i: np.copyto(into[i], whole.take(rows[i])), range(len(spans)))

        for k, (hash, find) in enumerate(zip(self._hashes[1:], self._lookups[1:], strict=True)):
            gather(hash, [rows.level[k] for rows in self.pieces], find)
        for k, column in enumerate(values):
            gather(column, [rows.value[k] for rows in self.pieces])
        for column in weights:
            gather(column, [rows.weight for rows in self.pieces])
        numbered.forget_rows()
        if draws:
            threads.map(sort_careers, self.pieces)

    def __iter__(self) -> Iterator[Rows]:
        if self.pieces:
            yield from self.pieces
            return
        numbers = [Sql("firm_number"), *self._spec.levels()] if self.have_levels else self._hashes
        numbers = [*numbers, *[Sql("spell")] * (self._unit == "spell")]
        lookups, workers = [] if self.have_levels else self._lookups, 0
        values, ones = self._spec.values, np.ones(0)
        for rows in _stream(self._job, self.panel, numbers, values, lookups):
            assert rows.firm.min() >= 0
            if not self._is_ordered:
                sort_careers(rows)
            workers += len(rows.start) - 1
            if self._keeps:
                if "weight" not in self.panel.columns:
                    ones = ones if len(ones) >= len(rows.firm) else np.ones(2 * len(rows.firm))
                    rows = rows._replace(weight=ones[: len(rows.firm)])
                self.pieces.append(rows)
            yield rows
        assert not lookups or workers == self.panel.counts.workers


def number_rows(
    job: Job, panel: Paneled, spec: Specification, ordered: bool, unit: str = "match"
) -> Paneled:
    """The records by worker, with their firms' and levels' numbers.

    If `ordered`, a worker's rows are in the order of the units, whatever that of the source.
    """
    rest = [name for name in panel.columns if name not in ("worker", "firm")]
    order = ["firm_number", *["spell"] * (unit == "spell"), *rest] if ordered else []
    records = job.gateway.table(
        "panel/controls.numbered",
        panel,
        kept=joined(map(identifier, panel.columns)),
        levels=following(spec.levels()),
        joins=spec.joins(),
        order=following(map(identifier, order)),
    )
    job.gateway.drop(panel.records)
    return panel.with_records(records)


def stream_rows(job: Job, panel: Panel, spec: Specification) -> Iterator[Rows]:
    """The rows of numbered records, as they stand."""
    return _stream(job, panel, [Sql("firm_number"), *spec.levels()], spec.values)


def _stream(
    job: Job,
    panel: Panel,
    numbers: Sequence[Sql],
    values: Sequence[Sql],
    lookups: Sequence[Lookup] = (),
) -> Iterator[Rows]:
    """The numbers are the firm's and then the levels. The first few may be hashes to look up."""
    named = [aliased(value, f"column_{i}") for i, value in enumerate([*numbers, *values])]
    order = in_order(job.gateway)

    def batches() -> Iterator[tuple[Any, Any, Any, Any, Any]]:
        for batch in job.gateway.batches(
            "panel/controls.rows", panel, columns=following(named), order=order
        ):
            worker, weight, *rest = batch.values()
            rest[: len(lookups)] = (find(own) for find, own in zip(lookups, rest, strict=False))
            whole = np.array(rest[: len(numbers)], np.int32)
            yield worker, whole[0], weight, whole[1:], np.array(rest[len(numbers) :], np.float64)

    return whole_workers(batches())
