"""The parametric model of job-to-job moves (equations 11 and 12), and its MM updates."""

from typing import NamedTuple

import numpy as np

from ..jit import Floats, kernel

# Rates stay this far from 0 and 1, so that their logarithms are finite.
EDGE = 1e-15


class Ladder(NamedTuple):
    """What decides the moves of the employed.

    job_value: (cells, types, classes), which adds up to 1 over classes.
    offer_share: (cells, classes). offer_rate: (cells, types).
    layoff_risk: (cells, types, classes) the chance of a layoff given no offer. So an offer and a
        layoff together never have a chance above 1.
    """

    job_value: Floats
    offer_share: Floats
    offer_rate: Floats
    layoff_risk: Floats

    @property
    def layoff_rate(self) -> Floats:
        return (1 - self.offer_rate[..., None]) * self.layoff_risk

    def moves(self) -> Floats:
        """(cells, types, classes, classes) the chance of a move from one class to another."""
        held, offered = self.job_value[..., None], self.job_value[..., None, :]
        offers = self.offer_rate[..., None] * self.offer_share[:, None]
        return offers[:, :, None] * offered / (held + offered)

    def rates(self) -> Floats:
        """The moves, then a column for layoffs and one for staying."""
        moves, value = self.moves(), self.job_value
        # One less the other chances would lose a small chance of staying to rounding.
        refused = (moves / value[..., None, :]).sum(axis=-1) * value
        stays = (1 - self.offer_rate[..., None]) * (1 - self.layoff_risk) + refused
        return np.concatenate([moves, self.layoff_rate[..., None], stays[..., None]], axis=-1)

    def improved(self, counts: Floats, sweeps: int) -> "Ladder":
        """After MM updates, each of which makes `counts`, shaped like `rates`, more likely."""
        ladder = Ladder._make(part.copy() for part in self)
        _update(np.ascontiguousarray(counts), ladder, sweeps, np.empty((4, counts.shape[2])))
        return ladder


@kernel
def _update(counts: Floats, ladder: Ladder, sweeps: int, work: Floats) -> None:
    """Appendix D. A stayer had no offer, or refused one of some class.

    Splitting the stayers by those chances leaves frequencies for the rates and shares, and for job
    values a Bradley-Terry model, whose step is that of Hunter (2004).
    """
    value, share, rate, risk = ladder
    cells, types, classes = value.shape
    wins, games, offers, inverse = work[0], work[1], work[2], work[3]
    for cell in range(cells):
        for _ in range(sweeps):
            for held in range(classes):
                offers[held] = 0.0
            for kind in range(types):
                worth, offer_rate = value[cell, kind], rate[cell, kind]
                with_offer = without_offer = 0.0
                for held in range(classes):
                    wins[held] = games[held] = 0.0
                for held in range(classes):
                    seen, refusal = counts[cell, kind, held], 0.0
                    for other in range(classes):
                        inverse[other] = 1 / (worth[held] + worth[other])
                        refusal += share[cell, other] * inverse[other]
                    idle = (1 - offer_rate) * (1 - risk[cell, kind, held])
                    stayers = seen[classes + 1] / (idle + offer_rate * worth[held] * refusal)
                    refusers, played = stayers * offer_rate * worth[held], 0.0
                    for other in range(classes):
                        met = refusers * share[cell, other] * inverse[other] + seen[other]
                        wins[other] += seen[other]
                        games[other] += met * inverse[other]
                        offers[other] += met
                        played += met * inverse[other]
                        with_offer += met
                    wins[held] += refusers * refusal
                    games[held] += played
                    exposed = stayers * idle + seen[classes]
                    risk[cell, kind, held] = min(max(seen[classes] / exposed, EDGE), 1 - EDGE)
                    without_offer += exposed
                offer_rate = with_offer / (with_offer + without_offer)
                rate[cell, kind] = min(max(offer_rate, EDGE), 1 - EDGE)
                scale = 0.0
                for held in range(classes):
                    scale += wins[held] / games[held]
                for held in range(classes):
                    worth[held] = wins[held] / games[held] / scale
            scale = 0.0
            for held in range(classes):
                scale += offers[held]
            for held in range(classes):
                share[cell, held] = offers[held] / scale
