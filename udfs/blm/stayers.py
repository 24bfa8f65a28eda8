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
) -> tuple[Laws, Floats, bool]:
    """The laws, the (classes, groups, types) counts, and whether all climbs converged.

    `model` is the start. The static model frees only the shares. The dynamic one also
    frees the laws of the two middle periods.
    """
    laws, shares = model.stayers, model.shares(of_movers=False)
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
        start = Mixture(mean, sd, (0.95 * shares[k] + 0.05 / types)[:, kind] * weight, laws.link)
        problem = Problem(cells, Layout(restriction, shape, specification.variance_floor), start)
        mixture, run = problem.solve(
            specification.tolerance, specification.max_iterations, threads.pause
        )
        counts = cells.sizes[:, None] * mixture.share.reshape(groups, types, -1).sum(axis=2)
        return mixture, counts, run.converged

    mixtures, counts, converged = zip(*threads.map(fit, range(classes)), strict=True)

    def by_class(tables: list[Floats]) -> Floats:
        return np.moveaxis(np.stack(tables)[:, 0, :, :channels], 2, 0).reshape(laws.mean.shape)

    mean, sd = by_class([m.mean for m in mixtures]), by_class([m.sd for m in mixtures])
    return replace(laws, mean=mean, sd=sd), np.stack(counts), all(converged)
