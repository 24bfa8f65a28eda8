"""The fit on stayers (equations 14 and 16), one class at a time, given the movers' laws."""

from dataclasses import replace

import numpy as np

from ..jit import Floats, Integers, Threads
from ..mixture.gaussian import Cells, Layout, Mixture, Problem, Restriction
from .model import Laws, Parameters, Specification

# A channel of zeros with this standard deviation has density 1, and makes the number even.
_NEUTRAL_SD = (2 * np.pi) ** -0.5


def starting_laws(movers: Laws, counts: Floats | Integers, link: float) -> Laws:
    """The stayers' laws if they were paid like the movers. counts: (origins, destinations)."""
    none = np.zeros_like(movers.shifts)
    if len(movers.mean) == 2:
        return Laws(movers.mean[:1], movers.sd[:1], movers.weight[:1], none)
    typical = np.stack([counts.sum(axis=0), counts.sum(axis=1)]) / counts.sum()
    mean = movers.mean.copy()
    mean[:2] += (typical * movers.shifts).sum(axis=1)[:, None, None, None]
    return replace(movers, mean=mean, shifts=none, link=link)


def fit_stayers(
    values: Floats,
    firm_class: Integers,
    group: Integers,
    model: Parameters,
    specification: Specification,
    threads: Threads,
    steps: int = 0,
) -> tuple[Laws, Floats, bool]:
    """The laws, the (classes, groups, types) counts, and whether all climbs converged.

    `model` is the start. The static model frees only the shares, for so many `steps`. The dynamic
    one also frees the laws of the two middle periods, and climbs to the top.
    """
    laws, shares = model.stayers, model.shares(of_movers=False)
    if not steps:
        shares = 0.95 * shares + 0.05 / model.types
    channels, classes, types, components = laws.mean.shape
    groups, width = shares.shape[1], max(channels, 2)
    kind = np.arange(types * components) // components
    shape, channel = (groups, len(kind), width), np.arange(width)
    free = (channel < 2) & (channels == 4)
    key = kind[:, None] * 2 + channel
    terms = [(key, free)] if channels == 4 else []
    if terms and specification.means != "free":
        terms = [(kind[:, None], free), (channel, free & (channel > 0))]

    def by_state(table: Floats, neutral: float) -> Floats:
        padded = np.full(shape, neutral)
        padded[..., :channels] = table.reshape(channels, -1).T
        return padded

    def fit(k: int) -> tuple[Mixture, Floats, bool]:
        rows = np.flatnonzero(firm_class == k)
        own = np.zeros((len(rows), width))
        own[:, :channels] = values[rows, :channels]
        cells, weight = Cells(group[rows], own, groups), laws.weight[0, k].ravel()
        tied = [(np.arange(groups)[:, None], kind)]
        restriction = Restriction(terms, np.where(free, key, -1), tied, weight, "fixed")
        mean, sd = by_state(laws.mean[:, k], 0.0), by_state(laws.sd[:, k], _NEUTRAL_SD)
        start = Mixture(mean, sd, shares[k][:, kind] * weight, laws.link)
        problem = Problem(cells, Layout(restriction, shape, specification.variance_floor), start)
        vector, converged = problem.start, True
        for _ in range(steps):
            vector = problem.step(vector)[1]
        if steps:
            mixture = problem.mixture(vector)
        else:
            limits = specification.tolerance, specification.max_iterations
            mixture, run = problem.solve(*limits, threads.pause)
            converged = run.converged
        counts = cells.sizes[:, None] * mixture.share.reshape(groups, types, -1).sum(axis=2)
        return mixture, counts, converged

    mixtures, counts, converged = zip(*threads.map(fit, range(classes)), strict=True)

    def by_class(tables: list[Floats]) -> Floats:
        return np.moveaxis(np.stack(tables)[:, 0, :, :channels], 2, 0).reshape(laws.mean.shape)

    mean, sd = by_class([m.mean for m in mixtures]), by_class([m.sd for m in mixtures])
    return replace(laws, mean=mean, sd=sd), np.stack(counts), all(converged)
