"""Gaps in mean effects between groups (Card, Cardoso and Kline, 2016).

Every part of a gap is a weighted sum of outcomes, and so has the variance of such a sum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..akm.effects import inner
from ..akm.model import Model
from ..akm.projections import variance_of_sum
from ..akm.variances import Variances
from ..jit import Floats, Integers, Mask, sums_by
from .cells import Cells, determines


class Estimate(NamedTuple):
    value: float
    variance: float | None

    @property
    def std_error(self) -> float | None:
        return None if self.variance is None else self.variance**0.5


def split_gap(
    model: Model, variances: Variances, cells: Cells, level: int, reference: int
) -> dict[str, Estimate]:
    """The gap between two levels of the cells, in one fit of both."""
    units, (firms, workers) = model.units, (len(model.firm_size), len(model.units.start) - 1)
    ours, theirs = cells.level == level, cells.level == reference
    contrast = ours / cells.weight[ours].sum() - theirs / cells.weight[theirs].sum()
    loading = contrast * cells.weight
    on_units = sums_by(cells.unit, loading)
    on_firms, on_workers = (
        sums_by(cells.firm, loading, firms),
        sums_by(cells.worker, loading, workers),
    )

    net, controls = inner(contrast, cells.outcome), inner(contrast, cells.controls)
    firm, worker = (
        inner(on_firms, model.fit.effects.firm),
        inner(on_workers, model.worker_effects()),
    )
    (to_firm,), (to_worker,) = (
        model.responses(on_firms[None], False),
        model.responses(on_workers[None], True),
    )

    # A trait that changes within a match, such as an age group, also compares the match's rows.
    within = np.maximum(sums_by(cells.unit, loading * contrast) - on_units**2 / units.weight, 0)
    of_rows = inner(within, units.within / np.maximum(model.rows - 1, 1))

    def variance(response: Floats) -> float:
        return variance_of_sum(model, variances, response)

    # Residuals sum to zero for each worker and each firm.
    side = ours.astype(np.int8) - theirs
    residual = Estimate(0.0, 0.0)
    if not (determines(cells.worker, side) or determines(cells.firm, side)):
        residual = Estimate(net - worker - firm, variance(on_units - to_firm - to_worker) + of_rows)
    return {
        "total": Estimate(net + controls, variance(on_units) + of_rows),
        "worker": Estimate(worker, variance(to_worker)),
        "firm": Estimate(firm, variance(to_firm)),
        "controls": Estimate(controls, None if cells.controls.any() else 0.0),
        "residual": residual,
    }


@dataclass(frozen=True)
class Group:
    """A fit of one group's rows. Each array has an item for each of its firms.

    number: the firm's place among the firms of all groups, in rising order.
    baseline: the weight of the firm's rows that are in the baseline.
    outcome, controls: the weighted sums of the outcome and of the controls that groups share.
    """

    model: Model
    variances: Variances
    number: Integers
    baseline: Floats
    outcome: Floats
    controls: Floats

    @property
    def effects(self) -> Floats:
        """With mean zero over the baseline."""
        firm = self.model.fit.effects.firm
        return firm - inner(self.baseline, firm) / self.baseline.sum()

    def shared_with(self, other: "Group") -> Mask:
        return np.isin(self.number, other.number, assume_unique=True)

    def workers_at(self, firms: Mask) -> int:
        units = self.model.units
        return int(np.count_nonzero(units.sum(firms[units.firm].astype(np.int64))))

    def value(self, firms: Mask, shares: Floats) -> tuple[float, Floats]:
        """The sum of the effects of these firms times the shares, and its response to the units."""
        loading = np.zeros(len(firms))
        loading[firms] = shares
        loading -= self.baseline * (shares.sum() / self.baseline.sum())
        response = self.model.responses(loading[None], False)[0]
        return inner(loading, self.model.fit.effects.firm), response


def split_premium(group: Group, reference: Group) -> dict[str, Estimate]:
    """The gap at the firms of both groups, each of which has effects of its own.

    The groups' errors are independent, so each part is a sum of two terms, and so is its variance.
    """
    sides = (group, group.shared_with(reference)), (reference, reference.shared_with(group))
    shares = [side.model.firm_size[at] / side.model.firm_size[at].sum() for side, at in sides]
    terms = [_terms(side, at, shares) for side, at in sides]
    parts = {}
    for part, recipe in _RECIPES.items():
        value = variance = 0.0
        for (side, _), (values, responses), mix in zip(sides, terms, recipe, strict=True):
            value += float(np.dot(mix, values))
            response = sum(times * row for times, row in zip(mix, responses, strict=False) if times)
            if any(mix[:3]):
                variance += variance_of_sum(side.model, side.variances, np.asarray(response))
        parts[part] = Estimate(value, variance)
    if group.controls.any():
        parts["controls"] = parts["controls"]._replace(variance=None)
    return parts


# For the group and for the reference, the multiples of: its mean outcome, its effects averaged
# over the group's rows, the same over the reference's rows, and its mean of the controls.
_RECIPES = {
    "total": ((1, 0, 0, 0), (-1, 0, 0, 0)),
    "worker": ((1, -1, 0, -1), (-1, 0, 1, 1)),
    "firm": ((0, 1, 0, 0), (0, 0, -1, 0)),
    "controls": ((0, 0, 0, 1), (0, 0, 0, -1)),
    "residual": ((0, 0, 0, 0), (0, 0, 0, 0)),
    "sorting": ((0, 0, 0, 0), (0, 1, -1, 0)),
    "bargaining": ((0, 1, 0, 0), (0, -1, 0, 0)),
    "sorting_alternative": ((0, 1, -1, 0), (0, 0, 0, 0)),
    "bargaining_alternative": ((0, 0, 1, 0), (0, 0, -1, 0)),
}


def _terms(side: Group, at: Mask, shares: list[Floats]) -> tuple[list[float], list[Floats]]:
    """The four terms of `_RECIPES`, and the responses of the first three."""
    units, size = side.model.units, side.model.firm_size[at].sum()
    (first, to_first), (second, to_second) = (side.value(at, share) for share in shares)
    values = [side.outcome[at].sum() / size, first, second, side.controls[at].sum() / size]
    return values, [units.weight * at[units.firm] / size, to_first, to_second]
