"""The components of the variance between groups, and what that leaves within them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..akm.covariances import Bias, Form, covariances, own_noise, plug_in
from ..akm.model import Model
from ..akm.variances import Variances
from ..decomposition import Row
from ..jit import sums_by
from .cells import Cells, determines

# Each component's slope on the covariances of the groups' mean firm and worker effects.
_SLOPES = {
    "var_outcome": [[0, 0], [0, 0]],
    "var_worker": [[0, 0], [0, 1]],
    "var_firm": [[1, 0], [0, 0]],
    "cov_worker_firm": [[0, 1], [0, 0]],
    "var_residual": [[-1, -2], [0, -1]],
}


class Part(NamedTuple):
    part: str
    method: str
    component: str
    estimate: float
    share: float
    mc_error: float | None
    stayer_bias: float | None


@dataclass(frozen=True)
class Grouping:
    """One way to group the rows.

    var_outcome: the variance of the groups' mean outcomes.
    whole: the components that lie wholly between, as each group has one firm or one worker.
    counts: the workers and the firms outside the largest group, or in the smaller of two.
    """

    form: Form
    var_outcome: float
    whole: frozenset[str]
    counts: tuple[int, int]

    @classmethod
    def of(cls, cells: Cells, model: Model) -> "Grouping":
        form = cells.means(model)
        means = [(sums_by(cells.level, cells.outcome) / form.weight)[:, None]]
        whole = set()
        for component, ids in (("var_firm", cells.firm), ("var_worker", cells.worker)):
            if determines(cells.level, ids):
                whole |= {component, "cov_worker_firm"}
        largest = cells.level == form.weight.argmax()
        counts = cells.counts(~largest)
        # The variance between two groups gives away the mean of either.
        if len(form.weight) == 2:
            workers, firms = map(min, counts, cells.counts(largest))
            counts = workers, firms
        return cls(form, covariances(form.weight, means, means).item(), frozenset(whole), counts)

    def split(
        self,
        model: Model,
        totals: Sequence[Row],
        biases: Mapping[str, Bias],
        variances: Variances | None,
    ) -> list[Part]:
        """Both parts of each row of `totals`, but the correlations, which do not add up."""
        units, methods = model.units, dict.fromkeys(row.method for row in totals)
        raw = plug_in(self.form, model.fit.effects.firm, units.mean(units.outcome))
        between, within = [], []
        for method in methods:
            rows = {row.component: row for row in totals if row.method == method}
            bias = biases.get(method, Bias(np.zeros((2, 2)), None))
            found = raw - bias.mean
            drawn = np.ones((2, 2))
            for component in self.whole:
                place = np.array(_SLOPES[component]) != 0
                found[place], drawn[place] = rows[component].estimate, 0
            scale = rows["var_outcome"].estimate or 0
            for component, slopes in _SLOPES.items():
                total, slope = rows[component], np.array(slopes)
                estimate = float((found * slope).sum())
                estimate += self.var_outcome * (component in ("var_outcome", "var_residual"))
                error = bias.mc_error(slope * drawn) if slope.any() else None
                errors = [error, math.hypot(error or 0, total.mc_error or 0) or None]
                if component in self.whole:
                    errors = [total.mc_error, None]
                lasting: Sequence[float | None] = [None, None]
                if variances and (method, component) == ("leave_out", "var_worker"):
                    lasting = self._stayer_bias(model, variances)
                times = (2 if component.startswith("cov") else 1) / scale
                rest = (total.estimate or 0) - estimate
                key = (method, component)
                between.append(
                    Part("between", *key, estimate, times * estimate, errors[0], lasting[0])
                )
                within.append(Part("within", *key, rest, times * rest, errors[1], lasting[1]))
        return between + within

    def _stayer_bias(self, model: Model, variances: Variances) -> tuple[float, float]:
        """What persists through stayers' matches, and so passes for a part of their effects."""
        lasting = variances.pooled[model.staying] - variances.transitory
        # A stayer with one row has the movers' variance, which holds all of that.
        lasting[model.rows[model.staying] == 1] = 0
        of_workers = np.append(np.zeros(len(model.movers.start) - 1), lasting)
        between = float(own_noise(self.form, of_workers)[1, 1])
        share = model.units.weight[model.staying] / model.fit.effects.size
        return between, float(np.sum(share * (1 - share) * lasting)) - between
