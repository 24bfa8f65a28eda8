"""The experiments of Table 4: each sets a mobility parameter to its weighted mean, or to zero."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..jit import Floats, Integers
from .mobility import Ladder
from .model import Model, shares

_TYPES, _CLASSES = 1, 2


def experiments(
    model: Model, periods: Floats, variables: Sequence[str], levels: Integers
) -> Iterator[tuple[str, Floats]]:
    """Each experiment's name and rates, beginning with the model as it is.

    periods: (cells, types, states) the expected time in each, which weights the means.
    levels: (cells, variables) the number of each cell's value of each variable.
    """
    # The trace gives a mean to cells that nobody is in.
    weight, idle = periods[..., :-1] + 1e-100, periods[..., -1:] + 1e-100
    layoffs, finding = model.rates[:, :, :-1, -2], model.rates[:, :, -1, :-2]
    ladder = model.ladder

    def mean(values: Floats, axis: int, weights: Floats = weight) -> Floats:
        average = (values * weights).sum(axis, keepdims=True) / weights.sum(axis, keepdims=True)
        return np.broadcast_to(average, values.shape)

    def changed(
        moves: Floats = model.rates[:, :, :-1, :-2], lost: Floats = layoffs, found: Floats = finding
    ) -> Floats:
        rates = np.zeros_like(model.rates)
        rates[:, :, :-1, :-2], rates[:, :, :-1, -2], rates[:, :, -1, :-2] = moves, lost, found
        # Parts of different matches can add up to more than 1.
        rates /= np.maximum(rates.sum(axis=-1, keepdims=True), 1)
        rates[..., -1] = np.maximum(1 - rates.sum(axis=-1), 0)
        return rates

    def climbing(base: Ladder, **parts: Floats) -> Floats:
        return changed(base._replace(**parts).moves())

    yield "benchmark", model.rates
    common_finding = mean(finding, _TYPES, idle)
    yield "layoff_rate equal across types", changed(lost=mean(layoffs, _TYPES))
    yield "layoff_rate equal across classes", changed(lost=mean(layoffs, _CLASSES))
    yield "no layoffs", changed(lost=0 * layoffs)
    yield "job_finding_rate equal across types", changed(found=common_finding)
    yield (
        "job_finding_rate equal across classes",
        changed(found=mean(finding, _CLASSES, np.ones_like(weight))),
    )
    yield (
        "layoff_rate and job_finding_rate equal across types",
        changed(lost=mean(layoffs, _TYPES), found=common_finding),
    )
    yield "no job-to-job moves", changed(0 * model.rates[:, :, :-1, :-2])
    if ladder is None:
        return
    by_type = weight.sum(axis=_CLASSES)
    # Weights that differed by class would change how classes compare.
    common_value = mean(ladder.job_value, _TYPES, by_type[..., None])
    even = shares(np.ones_like(ladder.offer_share))
    yield "job_value equal across types", climbing(ladder, job_value=common_value)
    yield (
        "job_value equal across types and classes",
        climbing(ladder, job_value=np.ones_like(weight)),
    )
    yield (
        "offer_rate equal across types",
        climbing(ladder, offer_rate=mean(ladder.offer_rate, _TYPES, by_type)),
    )
    yield "offer_share equal across classes", climbing(ladder, offer_share=even)
    yield (
        "job_value equal across types, offer_share across classes",
        climbing(ladder, job_value=common_value, offer_share=even),
    )
    weights = {
        "job_value": by_type[..., None],
        "offer_rate": by_type,
        "offer_share": by_type.sum(axis=1, keepdims=True),
    }
    for index, variable in enumerate(variables):
        others = np.delete(levels, index, axis=1)
        together = 1.0 * (others[:, None] == others).all(axis=2)
        for name, own in weights.items():
            total, mass = (np.tensordot(together, x, 1) for x in (own * getattr(ladder, name), own))
            yield (
                f"{name} equal across values of {variable}",
                climbing(ladder, **{name: total / mass}),
            )
