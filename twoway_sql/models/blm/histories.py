"""From the sample of the BLM models to classes, arrays and moments."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ...declare.options import MAX_BLM_CLASSES, POINTS
from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...panel.records import Records
from ...sql import Sql, aliased, identifier, joined
from ...udfs.blm.classes import cluster_stayers
from ...udfs.blm.model import NotIdentified, Persistence, Workers
from ...udfs.blm.moments import Moments
from ...udfs.jit import Integers
from ..classes.assignment import Classes, assign_classes, keep_classed_firms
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


@dataclass(frozen=True)
class Histories:
    """The view `histories` has a row for each worker. `classes` and `starts` are options."""

    job: Job
    records: Records
    periods: int
    classes: int | str
    starts: int
    found: Classes

    @classmethod
    def prepare(
        cls, job: Job, records: Records, periods: int, classes: int | str, starts: int, seed: int
    ) -> "Histories":
        gateway = job.gateway
        keep_classed_firms(job, records, classes)
        keep_whole_histories(job, records, periods, needs_stayers=isinstance(classes, int))
        _, workers, firms, movers = records.counts
        if isinstance(classes, int) and classes > 1 and workers - movers < _FEW_STAYERS * firms:
            job.warn(
                f"Firms are classified by {(workers - movers) / firms:.1f} stayers each, on "
                "average. So many are in the wrong class, which biases the decomposition. The "
                "bootstrap option measures a part of that bias."
            )
        everyone = gateway.names["records"]
        gateway.view("records", "blm/sample.stayers_before")
        found = assign_classes(job, firms, classes, starts, seed)
        gateway.names["records"] = everyone
        if found.count > MAX_BLM_CLASSES:
            raise TwowayError(
                f"classes: the fit {classes!r} has {found.count} classes here, and this model "
                f"takes at most {MAX_BLM_CLASSES}. Classify with fewer."
            )
        found.load(job)
        outcomes = (
            aliased(gateway.sql("blm/sample.outcome", place=t + 1), f"y{t}") for t in range(periods)
        )
        gateway.view("histories", "blm/sample.histories", outcomes=joined(outcomes))
        return cls(job, records, periods, classes, starts, found)

    @property
    def redraw_bytes(self) -> int:
        """The arrays of a bootstrap sample while it is drawn and classified, as measured."""
        _, workers, firms, _ = self.records.counts
        return workers * (45 + 38 * self.periods) + firms * (400 + 50 * self.periods)

    def workers(self, traits: int = 0) -> tuple[Workers, Sequence[str]]:
        """The workers in the order of their ids, and the label of each group of traits."""
        gateway = self.job.gateway
        self.job.progress.show("following each worker")
        self.job.disclose(f"each worker's firms and outcomes in the {self.periods} periods")
        gateway.table("workers", "blm/sample.numbered")
        arrays = gateway.arrays("blm/sample.workers")
        outcome = np.column_stack([arrays.pop(f"y{t}") for t in range(self.periods)])
        group, labels = np.zeros(len(outcome), np.int32), []
        if traits:
            columns = joined(identifier(f"group_{i}") for i in range(traits))
            gateway.table("groups", "blm/sample.groups", traits=columns)
            labels = [row[0] for row in gateway.run("blm/sample.group_labels", most=MAX_GROUPS + 1)]
            if len(labels) > MAX_GROUPS:
                raise TwowayError(
                    f"worker_traits have more than {MAX_GROUPS} combinations of values. Group "
                    "them, as in age // 10."
                )
            group = gateway.arrays("blm/sample.group_numbers")["group_number"]
        firms = self.records.counts.firms
        workers = Workers(arrays["origin"], arrays["destination"], outcome, group, firms)
        self.records.require_variance(float(workers.base.var()))
        return workers, labels

    def moments(self) -> Moments:
        gateway, count, periods = self.job.gateway, self.found.count, self.periods
        self.job.progress.show("summing up each pair of classes")
        pairs = list(combinations_with_replacement(range(periods), 2))
        names = [Sql(f"y{t}") for t in range(periods)]
        sums = [gateway.sql("blm/sample.sum", value=name) for name in names]
        sums += [gateway.sql("blm/sample.product", left=names[i], right=names[j]) for i, j in pairs]
        rows = np.array(gateway.run("blm/sample.moments", count=count, sums=joined(sums)), float)
        table = np.zeros((count, count + 1, rows.shape[1] - 2))
        table[rows[:, 0].astype(int), rows[:, 1].astype(int)] = rows[:, 2:]
        products = np.empty((count, count + 1, periods, periods))
        for place, (i, j) in enumerate(pairs, 1 + periods):
            products[..., i, j] = products[..., j, i] = table[..., place]
        size, totals, base = table[..., 0], table[..., 1 : 1 + periods], periods // 2 - 1
        mean = totals[..., base].sum() / size.sum()
        self.records.require_variance(products[..., base, base].sum() / size.sum() - mean**2)
        return Moments.of_sums(size, totals, products, gateway.names["centre"])

    def classify_again(self, workers: Workers, seed: int) -> Integers:
        """The classes of a bootstrap sample. Stored ones stay, as their rule is not known here."""
        if isinstance(self.classes, str):
            return self.found.number
        return cluster_stayers(workers, self.classes, POINTS, self.starts, seed, self.job.threads)
