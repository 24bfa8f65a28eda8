"""From the sample of the BLM models to classes, arrays and moments."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ...declare.options import POINTS
from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...panel.panel import Panel
from ...sql import Sql, identifier, joined, render, subquery
from ...udfs.blm.classes import cluster_stayers
from ...udfs.blm.model import NotIdentified, Persistence, Workers
from ...udfs.blm.moments import Moments
from ...udfs.jit import Integers
from ..classes.assignment import Classes, assign_classes
from ..classes.covariates import class_covariates
from .options import MAX_BLM_CLASSES
from .sample import Chosen, Sample, whole_histories

MAX_GROUPS = 200
_MANY_STAYERS = 50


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


def _classify(job: Job, sample: Sample, classes: int | str, starts: int) -> Classes:
    stayers = replace(sample.panel, records=sample.stayers)
    found = assign_classes(job, stayers, classes, starts, job.options["seed"])
    if found.count > MAX_BLM_CLASSES:
        raise TwowayError(
            f"classes: the fit {classes!r} has {found.count} classes here, and this model "
            f"takes at most {MAX_BLM_CLASSES}. Classify with fewer."
        )
    return found


class Fetched(NamedTuple):
    """The workers in the order of their ids, and the label of each group of traits.

    tables: what they came from, the numbered workers first. These identify a checkpoint.
    """

    workers: Workers
    traits: Sequence[str]
    tables: Sequence[Sql]


@dataclass(frozen=True)
class Histories:
    """A sample with its classes. `classes` and `starts` are options."""

    job: Job
    sample: Sample
    periods: int
    classes: int | str
    starts: int
    found: Classes

    @classmethod
    def prepare(cls, job: Job, chosen: Chosen, classes: int | str, starts: int) -> "Histories":
        sample = whole_histories(job, chosen, classes)
        if sample.is_pooled and job.options["bootstrap"]:
            job.warn(
                "With lag, the bootstrap draws a worker's pairs of periods as if they were "
                "different workers, so its standard errors are too small. List two periods instead."
            )
        found = _classify(job, sample, classes, starts)
        return cls(job, sample, chosen.periods, classes, starts, found)

    def classified(self, classes: int) -> Classes:
        return _classify(self.job, self.sample, classes, self.starts)

    def covariates(self, classes: Classes) -> dict[str, Sql]:
        """The table `class_covariates`, if it is asked for, of the rows before any move."""
        if not self.job.options["covariates"]:
            return {}
        tables = {"places": self.sample.places, "histories": self.sample.rows}
        rows = subquery("blm/sample.rows_before", self.panel, half=self.periods // 2, **tables)
        return class_covariates(self.job, replace(self.panel, records=rows), classes.load(self.job))

    @cached_property
    def sizes(self) -> dict[str, Any]:
        """By `firm_number`, its `stayers` and all its `workers` before any move."""
        return self.job.gateway.arrays("blm/within.sizes", histories=self.sample.rows)

    @property
    def typical_stayers(self) -> float:
        """The stayers at the firm of the median row."""
        below = np.bincount(self.sizes["stayers"], self.sizes["workers"]).cumsum()
        return float(np.searchsorted(below, below[-1] / 2))

    @property
    def own_pay_matters(self) -> bool:
        """Whether firms are so small that a stayer's own outcome helps to choose their class."""
        return self.found.count > 1 and self.typical_stayers < _MANY_STAYERS

    @property
    def panel(self) -> Panel:
        return self.sample.panel

    @property
    def redraw_bytes(self) -> int:
        """The arrays of a bootstrap sample while it is drawn and classified, as measured."""
        workers, firms = self.sample.histories, self.panel.counts.firms
        return workers * (45 + 38 * self.periods) + firms * (400 + 50 * self.periods)

    def workers(self, traits: int = 0) -> Fetched:
        gateway = self.job.gateway
        self.job.progress.show("following each worker")
        self.job.disclose(f"each worker's firms and outcomes in the {self.periods} periods")
        tables = [gateway.table("blm/sample.numbered", histories=self.sample.rows)]
        arrays = gateway.arrays("blm/sample.workers", workers=tables[0])
        outcome = np.column_stack([arrays.pop(f"y{t}") for t in range(self.periods)])
        group, labels = np.zeros(len(outcome), np.int32), []
        if traits:
            columns = joined(identifier(f"group_{i}") for i in range(traits))
            groups = gateway.table(
                "blm/sample.groups",
                self.panel,
                places=self.sample.places,
                histories=self.sample.rows,
                traits=columns,
            )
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
        tables = {"histories": self.sample.rows, "classes": self.found.load(self.job)}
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
