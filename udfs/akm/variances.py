"""The error variance of each unit, as standard errors need it.

The leave-out variances that correct the components are unbiased, but often negative, and
correlated with the gradients that they would multiply. Two positive estimates stand in for them:

    own      a mover's squared residual, scaled up by what the fit takes out of it; a stayer's
             variance within the match, plus the part that persists through a match
    pooled   what the unit's rows, its length, its firm and the firms of that size suggest

A sum over many workers uses their own variances, which allows any heteroskedasticity. A worker
who alone carries much of a sum has one residual to show for it, and gets the pooled variance,
unless the own variances give the larger sum: the few movers on a bottleneck may well be noisier
than their coworkers.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..jit import Floats, Integers, sums_by
from .effects import inner
from .model import Model

# The degrees of freedom that the wider group counts for, beside those of a firm or of a unit.
FIRM_PRIOR, UNIT_PRIOR = 10, 4
# A sum that rests on this many workers is half their own variances and half the pooled ones.
HALF_POOLED = 10


@dataclass(frozen=True)
class Variances:
    """own, pooled: (units,) as the module's text defines them.

    transitory: (stayers,) the part of a pooled variance that the stayer's rows reveal.
    stayer_bias: what errors that persist through stayers' matches add to var_worker. It is an
        estimate, with the variance `stayer_bias_variance`, and can be negative.
    """

    own: Floats
    pooled: Floats
    transitory: Floats
    stayer_bias: float
    stayer_bias_variance: float

    def for_sums(self, model: Model, responses: Iterable[Floats]) -> Floats:
        """The variances to use for sums with these responses (units,) to the outcomes."""

        def blended(carried: Floats) -> Floats:
            trust = model.units.spread(1 / (1 + HALF_POOLED * model.units.sum(carried)))
            return self.pooled + trust * (self.own - self.pooled)

        carried = np.zeros(len(self.own))
        for response in responses:
            squares = response * response
            part = squares * self.pooled
            if (total := part.sum()) > 0 and inner(squares, blended(part / total) - self.own) > 0:
                carried += part / total
        return blended(carried)


def error_variances(model: Model) -> Variances:
    movers, units, moving, staying = model.movers, model.units, model.moving, model.staying
    effects, conventions = model.fit.effects, model.fit.corrector.conventions
    squares, remaining = effects.residual**2, 1 - model.fit.leverage
    seen, transitory, lasting = _within_units(model)

    # The movers' weighted squared residuals have the mean Σ weight × (1 − leverage) × variance.
    # What variation within units leaves of that is taken to persist through a unit.
    excess = movers.sum(movers.weight * (squares - remaining * seen[moving]))
    basis = movers.sum(movers.weight * remaining * lasting[moving])
    persistence = excess.sum() / basis.sum()
    uncertainty = np.sum(((excess - persistence * basis) / basis.sum()) ** 2)
    if conventions.stayers_have_units:
        persistence = uncertainty = 0.0
    pattern, part = transitory[moving] + max(persistence, 0) * lasting[moving], movers.share

    # Residuals compare a worker's units, so the pattern says which of them a large one is from.
    others = np.maximum(movers.spread(movers.sum(part**2 * pattern)) - part**2 * pattern, 0)
    ratio = squares * (1 + model.fit.exposures.odds) / ((1 - part) ** 2 * pattern + others)
    of_firm = _by_firm(movers.firm, remaining * ratio, remaining)

    # No residual shows what persists through a stayer's match: it is as for the firm's movers.
    lasting = lasting[staying] * of_firm[units.firm[staying]]
    share = units.weight[staying] / effects.size
    exposure = inner(share * (1 - share), lasting)
    lasting *= max(persistence, 0)
    return Variances(
        np.append(pattern * ratio, seen[staying] + lasting),
        np.append(pattern * of_firm[movers.firm], transitory[staying] + lasting),
        transitory[staying].copy(),
        persistence * exposure,
        uncertainty * exposure**2,
    )


def _within_units(model: Model) -> tuple[Floats, Floats, Floats]:
    """What the variation of rows within units says. Each result has shape (units,).

    The first two are the variance of the unit's mean if its rows were independent: from its own
    rows if it has several, and drawn toward its firm's. The last is a row's variance at the firm.
    """
    units, effects = model.units, model.fit.effects
    # Event weights say how much a row counts, and nothing about its variance.
    equal = model.fit.corrector.conventions.equal_variances
    precision = model.rows if equal else units.weight
    freedom = model.rows.astype(np.float64) - 1
    squares = np.where(freedom > 0, units.within * (precision / units.weight), 0)
    # The floor gives a scale to outcomes that never vary within a unit, or that fit exactly.
    floor = 1e-6 * np.mean(precision[model.moving] * effects.residual**2)
    floor += 1e-24 * effects.var_units * precision.mean()
    of_firm = _by_firm(units.firm, squares, freedom)[units.firm] + floor
    seen = np.where(freedom > 0, squares / np.maximum(freedom, 1), of_firm)
    moderated = (squares + UNIT_PRIOR * of_firm) / (freedom + UNIT_PRIOR)
    return seen / precision, moderated / precision, of_firm


def _by_firm(firm: Integers, squares: Floats, freedom: Floats) -> Floats:
    """Each firm's mean square, drawn toward that of firms of its size, and that toward all.

    Small firms are the ones that borrow, and their errors are seldom like those of large ones.
    """
    squares, freedom = sums_by(firm, squares), sums_by(firm, freedom)
    overall = squares.sum() / freedom.sum() if freedom.any() else 0.0
    # Sizes are 1, 2 to 3, 4 to 7 units, and so on.
    size = np.frexp(np.bincount(firm))[1]
    alike = (sums_by(size, squares) + FIRM_PRIOR * overall) / (sums_by(size, freedom) + FIRM_PRIOR)
    return (squares + FIRM_PRIOR * alike[size]) / (freedom + FIRM_PRIOR)
