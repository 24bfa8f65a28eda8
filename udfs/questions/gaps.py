"""Gaps in mean effects between groups (Card, Cardoso and Kline, 2016).

Every part of a gap is a weighted sum of outcomes, and so has the variance of such a sum. Estimated
controls add theirs. It comes from what the effects leave of the outcomes, so the two are taken to
be uncorrelated, as they are under homoskedasticity.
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


class ControlErrors(NamedTuple):
    """The covariance (columns, columns) of the coefficients, and each column's firm effects."""

    covariance: Floats
    of_firms: Floats

    def variance(self, gaps: Floats) -> float:
        """Of the fitted controls, where their columns have these values."""
        return max(float(gaps @ self.covariance @ gaps), 0)


class ControlMeans(NamedTuple):
    """(levels, columns) the columns' means over each level's rows, and of its workers' means."""

    errors: ControlErrors
    of_rows: Floats
    of_workers: Floats


def split_gap(
    model: Model,
    variances: Variances,
    cells: Cells,
    means: ControlMeans | None,
    level: int,
    reference: int,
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

    added = dict.fromkeys(("controls", "worker", "firm", "residual"), 0.0)
    if means:
        rows, careers = (m[level] - m[reference] for m in (means.of_rows, means.of_workers))
        employers = sums_by(units.firm, units.spread(on_workers) * units.share, firms)
        of_firm, of_worker = (
            on_firms @ means.errors.of_firms,
            careers - employers @ means.errors.of_firms,
        )
        parts = (rows, of_worker, of_firm, rows - of_worker - of_firm)
        added = dict(zip(added, map(means.errors.variance, parts), strict=True))

    # Residuals sum to zero for each worker and each firm.
    side = ours.astype(np.int8) - theirs
    residual = Estimate(0.0, 0.0)
    if not (determines(cells.worker, side) or determines(cells.firm, side)):
        # Controls take variance out of residuals. Where they take nearly all, the rest is a guess.
        before = variance(on_units - to_firm - to_worker) + of_rows
        residual = Estimate(net - worker - firm, max(before - added["residual"], before / 20))
    return {
        "total": Estimate(net + controls, variance(on_units) + of_rows),
        "worker": Estimate(worker, variance(to_worker) + added["worker"]),
        "firm": Estimate(firm, variance(to_firm) + added["firm"]),
        "controls": Estimate(
            controls, None if cells.controls.any() and not means else added["controls"]
        ),
        "residual": residual,
    }


@dataclass(frozen=True)
class Group:
    """A fit of one group's rows. Each array has an item for each of its firms.

    errors: of the group's own controls.
    number: the firm's place among the firms of all groups, in rising order.
    baseline: the weight of the firm's rows that are in the baseline.
    outcome, controls: the weighted sums of the outcome and of the controls that groups share.
    """

    model: Model
    variances: Variances
    errors: ControlErrors | None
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

    def loading(self, firms: Mask, shares: Floats) -> Floats:
        """On the fit's own effects, of a sum of `effects` with these shares at these firms."""
        loading = np.zeros(len(firms))
        loading[firms] = shares
        return loading - self.baseline * (shares.sum() / self.baseline.sum())


def split_premium(group: Group, reference: Group, of_controls: float | None) -> dict[str, Estimate]:
    """The gap at the firms of both groups, each of which has effects of its own.

    The groups' errors are independent, so each part is a sum of two terms, and so is its variance.
    `of_controls` is the variance of the gap in the controls that they share.
    """
    sides = (group, group.shared_with(reference)), (reference, reference.shared_with(group))
    shares = [side.model.firm_size[at] / side.model.firm_size[at].sum() for side, at in sides]
    values, variances = np.zeros((2, len(_RECIPES)))
    for (side, at), mixes in zip(
        sides, np.array(list(_RECIPES.values())).swapaxes(0, 1), strict=True
    ):
        model, loadings = side.model, np.array([side.loading(at, share) for share in shares])
        size, to_effects = model.firm_size[at].sum(), model.responses(loadings, False)
        of_effects = np.einsum("ki,i", loadings, model.fit.effects.firm)
        values += mixes @ [
            side.outcome[at].sum() / size,
            *of_effects,
            side.controls[at].sum() / size,
        ]
        to_outcome = model.units.weight * at[model.units.firm] / size
        for i, mix in enumerate(mixes):
            if mix[:3].any():
                response = mix[0] * to_outcome + mix[1] * to_effects[0] + mix[2] * to_effects[1]
                variances[i] += variance_of_sum(model, side.variances, response)
            if side.errors:
                variances[i] += side.errors.variance(mix[1:3] @ loadings @ side.errors.of_firms)
    parts = dict(zip(_RECIPES, map(Estimate, values.tolist(), variances.tolist()), strict=True))
    worker = parts["worker"]
    return parts | {
        "worker": worker._replace(variance=(worker.variance or 0) + (of_controls or 0)),
        "controls": parts["controls"]._replace(variance=of_controls),
    }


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
