"""New errors from old ones, by changing the signs of whole careers.

That keeps each worker's own variance and the correlations along the career. Fair signs would lose
the long lower tail of earnings, so the odds lean until the residuals are as skewed as the data's.
"""

import numpy as np

from ..jit import Floats
from ..lanes import LANES
from ..panel.design import Movers
from .variances import ErrorModel

_STEPS = 6
# Beyond this many standard deviations, a larger error says no more about its sign.
_FAR = 4.0
# The precision of a normal prior on the slopes of the log odds, for samples of few careers.
_PRIOR = 25.0


class Flipper:
    """Draws generalized least-squares residuals, eight sets at a time."""

    def __init__(self, matches: Movers, model: ErrorModel, rng: np.random.Generator) -> None:
        self._matches, self._model = matches, model
        # Residuals lack the part of the errors that the effects absorb. Each lane draws that part.
        errors = rng.standard_normal((len(model.variance), LANES))
        errors *= np.sqrt(model.variance)[:, None]
        errors += model.residual[:, None] - model.projection.fit(errors).residual
        self._errors = errors

        odd = self._odd(errors)
        wanted = self._odd(model.residual[:, None]).sum(axis=(1, 2))
        # The slope of `reached` if no firm effect were fitted. It is steeper, so steps fall short.
        response = np.einsum("kml,jml->kj", odd, odd) / (2 * LANES) + _PRIOR * np.eye(2)
        slopes, self._chance = np.zeros(2), np.full(odd.shape[1:], 0.5)
        for _ in range(_STEPS):
            reached = self._odd(self.draw(rng)[1]).sum(axis=(1, 2)) / LANES
            slopes += np.linalg.solve(response, wanted - reached - _PRIOR * slopes)
            self._chance = (1 + np.tanh(np.einsum("k,kml->ml", slopes, odd) / 2)) / 2

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The signs (movers, LANES), and the residuals (matches, LANES) of the new errors."""
        signs = np.where(rng.random(self._chance.shape) < self._chance, 1.0, -1.0)
        errors = np.repeat(signs, np.diff(self._matches.start), axis=0)
        errors *= self._errors
        return signs, self._model.projection.fit(errors).residual

    def _odd(self, errors: Floats) -> Floats:
        """(2, movers, lanes) two odd functions of each career's errors about their mean."""
        matches, precision = self._matches, 1 / self._model.variance
        total, inverse_scale = matches.sum(precision), np.sqrt(precision)
        odd = np.empty((2, len(total), errors.shape[1]))
        for lane, error in enumerate(errors.T):
            centred = error - matches.spread(matches.sum(precision * error) / total)
            standard = np.clip(centred * inverse_scale, -_FAR, _FAR)
            odd[:, :, lane] = matches.sum(standard), matches.sum(standard * np.abs(standard))
        return odd
