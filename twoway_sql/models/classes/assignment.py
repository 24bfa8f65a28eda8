"""Firm classes for the records as they stand: by k-means, as given, or from a stored fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...declare.options import POINTS
from ...errors import SampleError, TwowayError, listing
from ...jobs.job import Job
from ...panel.panel import Panel
from ...panel.records import apply_rule, require_same_firms
from ...results.store import Store
from ...sql import Sql, identifier, literal, render
from ...udfs.classes.kmeans import Clustering, Points
from ...udfs.classes.means import linked_classes
from ...udfs.jit import Floats, Integers, Mask, sums_by

# For each firm and moment, the peak of the arrays from here to the end of k-means, as measured.
_BYTES_A_MOMENT = 42


@dataclass(frozen=True)
class FirmMoments:
    """By firm number: `values` (firms, moments), and each firm's weighted `rows` and `total`."""

    values: Floats
    rows: Floats
    total: Floats


@dataclass(frozen=True)
class Classes:
    """number: (firms,) each firm's class, from zero. labels: (classes,) as users see them."""

    number: Integers
    labels: Integers
    converged: bool = True

    @property
    def count(self) -> int:
        return len(self.labels)

    @property
    def firms(self) -> Integers:
        return np.bincount(self.number)

    def load(self, job: Job) -> Sql:
        """A table of each `firm_number` with its `class_number` and its `firm_class`."""
        return job.gateway.load(
            firm_number=np.arange(len(self.number), dtype=np.int32),
            class_number=self.number.astype(np.int32),
            firm_class=self.labels[self.number].astype(np.int32),
        )

    def by_firm(self, job: Job, firms: Sql | None) -> Sql:
        """The query of the table `firm_classes`, for these numbered firms."""
        return render("classes/moments.firm_classes", firms=firms, classes=self.load(job))

    def name(self, chosen: Mask) -> str:
        """`class 3`, or `classes 3, 7`."""
        labels = [str(label) for label in self.labels[chosen]]
        return f"class{'es' * (len(labels) > 1)} {listing(labels, 10)}"

    def require_links(self, origin: Integers, destination: Integers) -> None:
        """Class effects are identified only among classes that moves connect."""
        linked = linked_classes(origin, destination, self.count)
        if not linked.all():
            raise SampleError(
                f"No mover links {self.name(~linked)} to the other classes, so the effects are "
                "not identified. Use sample='connected', which leaves out firms with no movers, "
                "or fewer classes."
            )


def firm_moments(
    job: Job, panel: Panel, points: int = POINTS, use_cdf: bool = True, columns: Sequence[str] = ()
) -> FirmMoments:
    """Each firm's cdf or mean, and then its mean of each of `columns`.

    Each further column is scaled to vary between firms as much as the outcome's moments together.
    """
    gateway, firms = job.gateway, panel.counts.firms
    job.progress.show("summing up each firm")
    quantiles = gateway.run("classes/moments.quantiles", panel, points=points) if use_cdf else []
    grid = [value for (value,) in quantiles]
    bins = len(grid) + 1
    width = bins + len(columns)
    job.resources.hold_more(_BYTES_A_MOMENT * firms * width, f"to classify {firms:,} firms")
    cells = gateway.arrays(
        "classes/moments.histograms", panel, bins=bins, bin=_search(grid, 0, len(grid))
    )
    counts = np.zeros(firms * bins)
    counts[cells["cell"]] = cells["rows"]
    cumulative = counts.reshape(firms, bins).cumsum(axis=1)
    rows, total = (
        cumulative[:, -1].copy(),
        sums_by(cells["cell"] // bins, cells["total"], firms),
    )
    values = (cumulative[:, :-1] if use_cdf else total[:, None]) / rows[:, None]

    def variance(matrix: Floats) -> float:
        centred = matrix - np.average(matrix, axis=0, weights=rows)
        return float(np.average((centred**2).sum(axis=1), weights=rows))

    extras = []
    for name in columns:
        means = gateway.arrays("classes/moments.firm_means", panel, column=identifier(name))
        extra = means["mean"][:, None]
        varies = np.ptp(extra) > 1e-12 * np.abs(extra).max()
        extras.append(extra * np.sqrt(variance(values) / variance(extra)) if varies else 0 * extra)
    return FirmMoments(np.hstack([values, *extras]) if extras else values, rows, total)


def _search(grid: Sequence[float], low: int, high: int) -> Sql:
    if low == high:
        return literal(low)
    middle = (low + high) // 2
    below, above = _search(grid, low, middle), _search(grid, middle + 1, high)
    return render("classes/moments.bin", quantile=grid[middle], below=below, above=above)


def cluster(job: Job, points: Points, classes: int, starts: int, seed: int) -> Clustering:
    if points.distinct < classes:
        raise SampleError(
            f"classes is {classes}, but the {points.count:,} firms to classify have only "
            f"{points.distinct:,} different distributions of the outcome. Ask for fewer classes."
        )
    job.progress.show(f"k-means with {classes} classes")
    clustering = points.search(classes, starts, seed, job.threads)
    if not clustering.converged:
        job.warn(f"k-means with {classes} classes did not converge. Try another seed.")
    return clustering


def by_pay(labels: Integers, moments: FirmMoments, converged: bool = True) -> Classes:
    """Number the classes of a partition from 1, in the order of their mean outcomes."""
    _, labels = np.unique(labels, return_inverse=True)
    pay = np.bincount(labels, moments.total) / np.bincount(labels, moments.rows)
    rank = np.argsort(np.argsort(pay.round(12), kind="stable"))
    return Classes(rank[labels], np.arange(1, len(pay) + 1), converged)


def keep_classed_firms(job: Job, panel: Panel, classes: int | str) -> Panel:
    """With a stored fit's classes, drop the rows at firms that it does not know."""
    if isinstance(classes, int):
        return panel
    stored = stored_classes(job, classes)
    require_same_firms(job, panel, stored, "classes")
    panel = apply_rule(
        job, panel, "firm has a class", "classes/moments.drop_unclassed", stored=stored
    )
    if not panel.counts.rows:
        raise TwowayError(
            f"classes: the fit {classes!r} has none of these firms. Classify these records."
        )
    return panel


def assign_classes(
    job: Job, panel: Panel, classes: int | str, starts: int, seed: int, alone: Mask | None = None
) -> Classes:
    """The option `classes` of an estimator. Each firm in `alone` gets a class of its own."""
    if isinstance(classes, str):
        step, stored = "classes/moments.stored_classes", stored_classes(job, classes)
        given = job.gateway.arrays(step, panel, stored=stored)["firm_class"]
        if alone is None:
            labels, number = np.unique(given, return_inverse=True)
            return Classes(number, labels)
    moments, firms = firm_moments(job, panel), panel.counts.firms
    rest = np.ones(firms, np.bool_) if alone is None else ~alone
    labels, converged = -1 - np.arange(firms), True
    if isinstance(classes, str):
        labels[rest] = given[rest]
    elif alone is None or rest.sum() > classes:
        points = Points(moments.values[rest], moments.rows[rest])
        clustering = cluster(job, points, classes, starts, seed)
        labels[rest], converged = clustering.labels, clustering.converged
    return by_pay(labels, moments, converged)


def stored_classes(job: Job, fit: str) -> Sql:
    """The table `firm_classes` of the fit that the option `classes` names."""
    stored = Store(job.gateway).find(fit).tables.get("firm_classes")
    if stored is None:
        raise TwowayError(f"classes: the fit {fit!r} has no firm classes. Make one with classify.")
    return stored
