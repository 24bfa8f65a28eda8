"""Additive worker and class effects: AKM's least squares, with classes in the place of firms."""

from dataclasses import dataclass, fields

import numpy as np

from ...jobs.job import Job
from ...panel.network import Sample
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.effects import Effects, firm_sizes, fit_effects
from ...udfs.classes.components import within_moments
from ...udfs.decomposition import Components, Row
from ...udfs.jit import Floats, sums_by
from ...udfs.panel.design import Stayers, firm_solver
from ..akm.estimate import decompose, fetch_stayers
from .assignment import Classes
from .random_effects import GroupMoments


@dataclass(frozen=True)
class GroupedFit:
    """`effects.firm` and `size` are by class."""

    effects: Effects
    size: Floats
    rows: list[Row]


def fit_grouped(job: Job, sample: Sample, classes: Classes, by_event: bool = False) -> GroupedFit:
    """The sample is narrowed, and its units are matches."""
    job.progress.show("fitting the effects")
    by_firm = fetch_stayers(job, sample, Conventions())
    stayers = Stayers(
        *(sums_by(classes.number, getattr(by_firm, f.name), classes.count) for f in fields(Stayers))
    )
    movers = sample.units.in_order_of(classes.number[sample.units.firm])
    classes.require_links(movers.spread(movers.firm[movers.start[:-1]]), movers.firm)

    size = firm_sizes(movers, stayers)
    job.threads.pause()
    effects = fit_effects(movers, stayers, size, firm_solver(movers, classes.count))
    methods = {"grouped_akm": Components(effects.plug_in)}
    rows = decompose(effects, methods, sample, stayers, with_rows=not by_event)
    return GroupedFit(effects, size, rows)


def within_variances(
    job: Job, sample: Sample, fit: GroupedFit, classes: Classes, by_event: bool
) -> Floats | None:
    """(classes,) the variance of firm effects within each, or None if no pairs identify it.

    It is the mean product of the residual changes of two movers who share one firm and not the
    other (Bonhomme, Lamadon and Manresa, 2018, S3.4). A class of one firm has none.
    """
    several = np.bincount(classes.number) > 1
    moments = GroupMoments(job, sample, classes, by_event, effects=fit.effects.firm)
    pairs = moments.pairs(fit.effects.firm, by_class=False)
    pairs.movers[~several] = pairs.changes[~several] = 0
    if not pairs.movers.any():
        if several.any():
            job.warn("Too few movers share a firm to estimate the variance within classes.")
        return None if several.any() else np.zeros(classes.count)
    within = within_moments(pairs)
    if (short := within.borrowed & several).any():
        job.warn(
            f"Too few movers share a firm in {classes.name(short)}. The variance within them is "
            "the mean over the pairs of all other classes."
        )
    return within.variance * several
