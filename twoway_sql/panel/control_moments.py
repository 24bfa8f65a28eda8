"""The sums of the regression on controls, made in SQL so that no row leaves its engine.

They are what `udfs.panel.products` and `udfs.panel.clusters` make of the rows themselves.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..jobs.job import Job
from ..sql import Sql, joined, literal, render
from ..udfs.jit import Floats
from ..udfs.panel.controls import Regression
from ..udfs.panel.products import Products
from ..udfs.panel.rows import Blocks
from .panel import Panel
from .specification import Specification

_UNION = "\nUNION ALL\n"


class ControlMoments:
    """The panel's rows are numbered."""

    def __init__(self, job: Job, panel: Panel, spec: Specification, blocks: Blocks) -> None:
        self._gateway, self._panel, self._blocks = job.gateway, panel, blocks
        self.columns, levels = blocks.columns, spec.levels()
        self._levels = [levels[g] if g >= 0 else literal(0) for g in blocks.grouping]
        self._places = [
            Sql(f"{level} + {first}")
            for level, first in zip(self._levels, blocks.first, strict=False)
        ]
        self._values = [spec.values[number] if number >= 0 else 1 for number in blocks.number]
        self.entries = self._entries(panel.records, len(self._values))
        self.lengths = self._gateway.table("panel/moments.lengths", panel)
        self.shares = self._gateway.table("panel/moments.shares", self, panel)

    def products(self) -> Products:
        places, values, count = self._places, self._values, self.columns + 1
        pairs = [
            render(
                "panel/moments.pair",
                self._panel,
                low=places[a],
                high=places[b],
                left=values[a],
                right=values[b],
            )
            for a, b in combinations_with_replacement(range(len(places)), 2)
        ]
        gram = self._sparse("gram", (count, count), pairs=joined(pairs, _UNION)).toarray()
        found, sums = self._gateway.arrays("panel/moments.sums", self), np.zeros(count + 1)
        sums[found["place"]], sums[-1] = found["total"], found["weight"][found["place"].argmax()]
        by_firm = self._sparse("by_firm", (self._panel.counts.firms, count)).toarray()
        return Products(gram, self._sparse("between", (count, count)).toarray(), sums, by_firm)

    def score_products(self, fitted: Regression, cluster: str) -> Floats:
        """A cluster's scores are sparse over the columns and the firms, and dense only after that.

        So SQL sums their products, and the firm effects in each column are taken out here.
        """
        from scipy import sparse

        gateway, firms, blocks = self._gateway, len(fitted.of_firms), self._blocks
        numbers = np.arange(firms, dtype=np.int32)
        parts = gateway.load(firm_number=numbers, firm_value=fitted.of_firms @ fitted.residual)
        terms = []
        for block, (level, value) in enumerate(zip(self._levels, self._values, strict=True)):
            effects = fitted.residual[blocks.span(block)].tolist()
            effect = render("panel/controls.of_level", effects=effects, level=level)
            terms.append(joined([effect if len(effects) > 1 else effects[0], value], " * "))
        rest = joined(terms, " + ")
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
