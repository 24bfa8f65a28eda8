"""The sums of the regression on controls, made in SQL so that no row leaves its engine.

They are what `udfs.panel.products` and `udfs.panel.clusters` make of the rows themselves.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from ..jobs.job import Job
from ..sql import Sql, aliased, following, identifier, joined, literal, render
from ..udfs.jit import Floats
from ..udfs.panel.controls import Regression
from ..udfs.panel.products import Products, sum_products, symmetric
from ..udfs.panel.rows import Blocks, whole_workers
from .panel import Panel
from .specification import Specification

_UNION = "\nUNION ALL\n"
# Up to this many columns each get a column in SQL, which takes far fewer passes than entries do.
# PostgreSQL's rows can hold all their products.
_FEW = 48


class ControlMoments:
    """The panel's rows are numbered."""

    def __init__(self, job: Job, panel: Panel, spec: Specification, blocks: Blocks) -> None:
        self._job, self._gateway, self._panel, self._blocks = job, job.gateway, panel, blocks
        self.columns, levels = blocks.columns, spec.levels()
        self._levels = [levels[g] if g >= 0 else literal(0) for g in blocks.grouping]
        self._places = [
            Sql(f"{level} + {first}")
            for level, first in zip(self._levels, blocks.first, strict=False)
        ]
        self._values = [spec.values[number] if number >= 0 else 1 for number in blocks.number]
        self.entries = self._entries(panel.records, len(self._values))

    @cached_property
    def lengths(self) -> Sql:
        return self._gateway.table("panel/moments.lengths", self._panel)

    @cached_property
    def shares(self) -> Sql:
        return self._gateway.table("panel/moments.shares", self._panel, entries=self.entries)

    def products(self) -> Products:
        count = self.columns + 1
        if self.columns <= _FEW:
            return self._of_matches()._replace(gram=self._gram())
        found, sums = self._gateway.arrays("panel/moments.sums", self), np.zeros(count + 1)
        sums[found["place"]], sums[-1] = found["total"], found["weight"][found["place"].argmax()]
        by_firm = self._sparse("by_firm", (self._panel.counts.firms, count)).toarray()
        between = self._sparse("between", (count, count)).toarray()
        return Products(self._gram(), between, sums, by_firm)

    def _gram(self) -> Floats:
        """A pass for each two groupings. A cell of all at once could be a single record."""
        grouping, count = self._blocks.grouping, self.columns + 1
        groupings, gram = sorted(set(grouping.tolist()) - {-1}), np.zeros((count, count))
        left = list(combinations_with_replacement(range(len(grouping)), 2))
        for keys in combinations(groupings, min(len(groupings), 2)):
            pairs = [pair for pair in left if all(grouping[b] in (*keys, -1) for b in pair)]
            left = [pair for pair in left if not all(grouping[b] in (*keys, -1) for b in pair)]
            self._add_cells(gram, pairs, [identifier(f"level_{g}") for g in keys])
        return gram

    def _add_cells(self, gram: Floats, pairs: list[tuple[int, int]], keys: list[Sql]) -> None:
        """Add the products of these pairs of blocks, which have no other levels than `keys`."""
        blocks = self._blocks
        sums = [
            render(
                "panel/moments.product", self._panel, left=self._values[a], right=self._values[b]
            )
            for a, b in pairs
        ]
        distinct = list(dict.fromkeys(sums))
        for first in range(0, len(distinct), _FEW**2 // 2):
            names = {sum: f"sum_{i}" for i, sum in enumerate(distinct[first:][: _FEW**2 // 2])}
            columns = joined([*keys, *(aliased(*item) for item in names.items())])
            grouping = render("panel/moments.by_levels", levels=joined(keys)) if keys else Sql("")
            for cells in self._gateway.batches(
                "panel/moments.gram", self._panel, columns=columns, grouping=grouping
            ):
                size = len(cells["sum_0"])
                for pair, sum in zip(pairs, sums, strict=True):
                    if sum in names:
                        low, high = (
                            np.broadcast_to(cells.get(f"level_{blocks.grouping[b]}", 0), size)
                            + blocks.first[b]
                            for b in pair
                        )
                        np.add.at(gram, (low, high), cells[names[sum]])

    def _spelt_out(self) -> list[Sql]:
        """Each column, and the outcome."""
        return [
            render("panel/moments.at_level", level=level, number=k, value=value)
            if width > 1
            else literal(value)
            for level, value, width in zip(
                self._levels, self._values, np.diff(self._blocks.first), strict=True
            )
            for k in range(width)
        ]

    def _of_matches(self) -> Products:
        """All but `gram` are the same for the matches' means as for their rows."""
        count = self.columns + 1
        sums = following(
            aliased(render("panel/moments.product", self._panel, left=1, right=column), f"sum_{k}")
            for k, column in enumerate(self._spelt_out())
        )
        dense = Blocks(np.arange(count + 1), np.full(count, -1), np.arange(count))

        def batches() -> Iterator[tuple[Any, Any, Any, Any, Any]]:
            for batch in self._gateway.batches("panel/moments.matches", self._panel, sums=sums):
                worker, firm, weight, *totals = batch.values()
                yield worker, firm, weight, np.empty((0, len(firm)), np.int32), totals / weight

        firms = self._panel.counts.firms
        return sum_products(whole_workers(batches()), dense, firms, self._job.threads)

    def score_products(self, fitted: Regression, cluster: str) -> Floats:
        """A cluster's scores are sparse over the columns and the firms, and dense only after that.

        So SQL sums their products, and the firm effects in each column are taken out here.
        """
        from scipy import sparse

        gateway, firms, blocks = self._gateway, len(fitted.of_firms), self._blocks
        at_once = self.columns <= _FEW and cluster == "worker"
        parts = gateway.load(
            firm_number=np.arange(firms, dtype=np.int32),
            firm_value=fitted.of_firms @ fitted.residual,
            **{f"part_{k}": fitted.of_firms[:, k] for k in range(self.columns * at_once)},
        )
        terms = []
        for block, (level, value) in enumerate(zip(self._levels, self._values, strict=True)):
            effects = fitted.residual[blocks.span(block)].tolist()
            effect = render("panel/controls.of_level", effects=effects, level=level)
            terms.append(joined([effect if len(effects) > 1 else effects[0], value], " * "))
        rest = joined(terms, " + ")
        if at_once:
            return self._of_workers(parts, rest)
        scored = gateway.table("panel/moments.scored", self._panel, firm_parts=parts, rest=rest)
        own = self._entries(scored, len(self._values) - 1, ", score")
        scores = [render("panel/moments.scores", self, entries=own, scored=scored)]
        if cluster != "worker":
            scores.append(render("panel/moments.of_worker_means", self, scored=scored))
        entries = joined(scores, _UNION)
        net = np.vstack([np.eye(self.columns), -fitted.of_firms[:, :-1]])
        if cluster == "firm":
            by_firm = self._sparse("firm_scores", (firms, len(net)), entries=entries) @ net
            return by_firm.T @ by_firm
        key = Sql("worker" if cluster == "worker" else "worker, firm_number")
        summed = gateway.table("panel/moments.cluster_scores", cluster=key, entries=entries)
        shape = (len(net), len(net))
        upper = self._sparse("score_products", shape, cluster=key, cluster_scores=summed)
        return net.T @ ((upper + sparse.triu(upper, 1).T) @ net)

    def _of_workers(self, firm_parts: Sql, rest: Sql) -> Floats:
        """The same in one query, which gives only the products."""
        numbers = range(self.columns)

        def each(step: str) -> Sql:
            return following(
                render(f"panel/moments.{step}", k=k, column=column)
                for k, column in zip(numbers, self._spelt_out(), strict=False)
            )

        pairs = combinations_with_replacement(numbers, 2)
        meat = np.zeros((self.columns, self.columns))
        meat[np.triu_indices(self.columns)] = self._gateway.row(
            "panel/moments.worker_score_products",
            self._panel,
            firm_parts=firm_parts,
            rest=rest,
            nets=each("net_column"),
            scores=each("worker_score"),
            products=joined(render("panel/moments.score_product", a=a, b=b) for a, b in pairs),
        )
        return symmetric(meat)

    def _entries(self, records: Sql, blocks: int, more: str = "") -> Sql:
        parts = [
            render(
                "panel/moments.entry",
                self._panel,
                records=records,
                place=place,
                value=value,
                more=Sql(more),
            )
            for place, value in zip(self._places[:blocks], self._values, strict=False)
        ]
        return joined(parts, _UNION)

    def _sparse(self, step: str, shape: tuple[int, int], **values: Any) -> Any:
        from scipy import sparse

        total = sparse.csr_array(shape)
        for cells in self._gateway.batches(f"panel/moments.{step}", self, **values):
            total += sparse.csr_array((cells["total"], (cells["low"], cells["high"])), shape=shape)
        return total
