"""From the sample of the BLM models to classes, arrays and moments."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...declare.options import POINTS
from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...panel.panel import Panel
from ...sql import Sql, aliased, identifier, joined, render, subquery
from ...udfs.blm.classes import cluster_stayers
from ...udfs.blm.model import NotIdentified, Persistence, Workers
from ...udfs.blm.moments import Moments
from ...udfs.jit import Integers
from ..classes.assignment import Classes, assign_classes, keep_classed_firms
from .options import MAX_BLM_CLASSES
from .sample import keep_whole_histories

MAX_GROUPS = 200
# With fewer stayers a firm than this, a firm's class is mostly the luck of its workforce.
_FEW_STAYERS = 5


@contextmanager
def as_sample_errors() -> Iterator[None]:
    try:
        yield
    except NotIdentified as error:
        raise SampleError(str(error)) from error


def warn_if_imprecise(job: Job, persistence: Persistence) -> None:
    if persistence.error > 0.1:
        job.warn(
            f"The stayers' covariances give a rho with a standard error of about "
            f"{persistence.error:.2f}. Try persistence='differences', or give the rhos."
        )


class Fetched(NamedTuple):
    """The workers in the order of their ids, and the label of each group of traits.

    tables: what they came from, the numbered workers first. These identify a checkpoint.
    """

    workers: Workers
    traits: Sequence[str]
    tables: Sequence[Sql]


@dataclass(frozen=True)
class Histories:
    """A sample with its classes. `classes` and `starts` are options.

    places: the table that numbers the periods from 1.
    rows: a query with a row for each worker.
    """

    job: Job
    panel: Panel
    places: Sql
    rows: Sql
    periods: int
    classes: int | str
    starts: int
    found: Classes

    @classmethod
    def prepare(
        cls, job: Job, panel: Panel, periods: int, classes: int | str, starts: int, seed: int
    ) -> "Histories":
        places, half = job.gateway.table("blm/sample.places", panel), periods // 2
        panel = keep_classed_firms(job, panel, classes)
        panel = keep_whole_histories(job, panel, places, periods, isinstance(classes, int))
        _, workers, firms, movers = panel.counts
        if isinstance(classes, int) and classes > 1 and workers - movers < _FEW_STAYERS * firms:
            job.warn(
                f"Firms are classified by {(workers - movers) / firms:.1f} stayers each, on "
                "average. So many are in the wrong class, which biases the decomposition. The "
                "bootstrap option measures a part of that bias."
            )
        stayers = subquery("blm/sample.stayers_before", panel, places=places, half=half)
        found = assign_classes(job, replace(panel, records=stayers), classes, starts, seed)
        if found.count > MAX_BLM_CLASSES:
            raise TwowayError(
                f"classes: the fit {classes!r} has {found.count} classes here, and this model "
                f"takes at most {MAX_BLM_CLASSES}. Classify with fewer."
            )
        outcomes = joined(
            aliased(render("blm/sample.outcome", place=t + 1), f"y{t}") for t in range(periods)
        )
        rows = subquery("blm/sample.histories", panel, places=places, half=half, outcomes=outcomes)
        return cls(job, panel, places, rows, periods, classes, starts, found)

    @property
    def redraw_bytes(self) -> int:
        """The arrays of a bootstrap sample while it is drawn and classified, as measured."""
        _, workers, firms, _ = self.panel.counts
        return workers * (45 + 38 * self.periods) + firms * (400 + 50 * self.periods)

    def workers(self, traits: int = 0) -> Fetched:
        gateway = self.job.gateway
        self.job.progress.show("following each worker")
        self.job.disclose(f"each worker's firms and outcomes in the {self.periods} periods")
        tables = [gateway.table("blm/sample.numbered", histories=self.rows)]
        arrays = gateway.arrays("blm/sample.workers", workers=tables[0])
        outcome = np.column_stack([arrays.pop(f"y{t}") for t in range(self.periods)])
        group, labels = np.zeros(len(outcome), np.int32), []
        if traits:
            columns = joined(identifier(f"group_{i}") for i in range(traits))
            groups = gateway.table("blm/sample.groups", self, self.panel, traits=columns)
            tables.append(groups)
            labels = [
                row[0]
                for row in gateway.run(
                    "blm/sample.group_labels", groups=groups, most=MAX_GROUPS + 1
                )
            ]
            if len(labels) > MAX_GROUPS:
                raise TwowayError(
                    f"worker_traits have more than {MAX_GROUPS} combinations of values. Group "
                    "them, as in age // 10."
                )
            group = gateway.arrays("blm/sample.group_numbers", groups=groups)["group_number"]
        firms = self.panel.counts.firms
        workers = Workers(arrays["origin"], arrays["destination"], outcome, group, firms)
        self.panel.require_variance(float(workers.base.var()))
        return Fetched(workers, labels, [*tables, self.found.load(self.job)])

    def moments(self) -> Moments:
        gateway, count, periods = self.job.gateway, self.found.count, self.periods
        self.job.progress.show("summing up each pair of classes")
        pairs = list(combinations_with_replacement(range(periods), 2))
        names = [Sql(f"y{t}") for t in range(periods)]
        sums = [render("blm/sample.sum", self.panel, value=name) for name in names]
        sums += [
            render("blm/sample.product", self.panel, left=names[i], right=names[j])
            for i, j in pairs
        ]
        tables = {"histories": self.rows, "classes": self.found.load(self.job)}
        rows = np.array(
            gateway.run("blm/sample.moments", count=count, sums=joined(sums), **tables), float
        )
        table = np.zeros((count, count + 1, rows.shape[1] - 2))
        table[rows[:, 0].astype(int), rows[:, 1].astype(int)] = rows[:, 2:]
        products = np.empty((count, count + 1, periods, periods))
        for place, (i, j) in enumerate(pairs, 1 + periods):
            products[..., i, j] = products[..., j, i] = table[..., place]
        size, totals, base = table[..., 0], table[..., 1 : 1 + periods], periods // 2 - 1
        mean = totals[..., base].sum() / size.sum()
        self.panel.require_variance(products[..., base, base].sum() / size.sum() - mean**2)
        return Moments.of_sums(size, totals, products, self.panel.centre)

    def classify_again(self, workers: Workers, seed: int) -> Integers:
        """The classes of a bootstrap sample. Stored ones stay, as their rule is not known here."""
        if isinstance(self.classes, str):
            return self.found.number
        return cluster_stayers(workers, self.classes, POINTS, self.starts, seed, self.job.threads)
