"""Careers in which the quality of a match decides who leaves it, and for where."""

from dataclasses import dataclass

import numpy as np

from ..akm.simulation import Economy
from ..jit import Floats, Integers, sums_by
from .logits import scores

# For an average worker and match: the part of separations that lead out of work, and the chance
# of finding a job in a period.
_JOB_LOSS, _JOB_FINDING = 0.2, 0.5


@dataclass(frozen=True)
class MatchPanel:
    """Every field has shape (workers, periods). Out of work, a job's fields are -1 or NaN."""

    firm: Integers
    outcome: Floats
    worker_effect: Floats
    firm_effect: Floats
    match_effect: Floats
    worker_type: Integers
    firm_class: Integers
    match_type: Integers


def simulate_matches(
    economy: Economy,
    types: int,
    classes: int,
    match_types: int,
    match_sd: float,
    endogeneity: float,
    seed: int,
) -> MatchPanel:
    """Types of each kind are equally likely, and their effects are evenly spaced.

    With a positive `endogeneity`, a good match ends less often, and is left for a better firm and
    less often for no job. Those who move up then give up more of a match effect than those who
    move down, which hides a part of the firm effects from least squares.
    """
    rng, workers, periods = np.random.default_rng(seed), economy.workers, economy.periods
    size, firm_class = economy.draw_sizes(rng), rng.permutation(economy.firms) % classes
    worker_type = rng.integers(types, size=workers)
    skills, pays, qualities = scores(types), scores(classes), scores(match_types)
    skill, class_size = skills[worker_type], sums_by(firm_class, size)
    pull = _pull(economy.sorting, skills, pays, class_size) * skill
    by_class = np.argsort(firm_class, kind="stable")
    ladder, class_end = np.cumsum(size[by_class]), np.cumsum(np.bincount(firm_class))
    class_floor = np.cumsum(class_size) - class_size

    def new_firms(tilt: Floats) -> Integers:
        """A class by its size and tilted pay, and then a firm in it by size."""
        tilts, which = np.unique(tilt, return_inverse=True)
        chosen = np.empty(len(tilt), np.int64)
        for i, odds in enumerate(_class_odds(tilts, pays, class_size)):
            chosen[which == i] = rng.choice(classes, np.count_nonzero(which == i), p=odds)
        point = class_floor[chosen] + rng.random(len(tilt)) * class_size[chosen]
        return by_class[np.minimum(np.searchsorted(ladder, point), class_end[chosen] - 1)]

    job, match = np.full((2, workers, periods), -1)
    losing = economy.mobility * _JOB_LOSS
    for period in range(periods):
        if period == 0:
            quality = np.zeros(workers)
            hired = rng.random(workers) >= losing / (losing + _JOB_FINDING)
        else:
            last, working = job[:, period - 1], job[:, period - 1] >= 0
            quality = endogeneity * qualities[match[:, period - 1]] * working
            leaving = _tilted(economy.mobility, -quality - 0.2 * pays[firm_class[last]])
            moves = rng.random(workers) < np.where(
                working, leaving, _tilted(_JOB_FINDING, 0.2 * skill)
            )
            lost = working & (rng.random(workers) < _tilted(_JOB_LOSS, -quality / 2 - 0.2 * skill))
            job[~moves, period], match[~moves, period] = last[~moves], match[~moves, period - 1]
            hired = moves & ~lost
        who = np.flatnonzero(hired)
        firms = new_firms(pull[who] + quality[who])
        drawn = rng.integers(match_types, size=len(who))
        # A match keeps its type when the worker comes back.
        returns, when = np.nonzero(job[who, :period] == firms[:, None])
        drawn[returns] = match[who[returns], when]
        job[who, period], match[who, period] = firms, drawn

    panel, out = economy.panel(job, skill, pays[firm_class], size, rng, firm_class), job < 0
    match_effect = np.where(out, np.nan, match_sd * qualities[match])
    return MatchPanel(
        np.where(out, -1, panel.firm),
        panel.outcome + match_effect,
        panel.worker_effect,
        np.where(out, np.nan, panel.firm_effect),
        match_effect,
        np.broadcast_to(worker_type[:, None], job.shape),
        np.where(out, -1, firm_class[job]),
        match,
    )


def _tilted(chance: float, log_odds: Floats) -> Floats:
    raised = chance * np.exp(log_odds)
    return raised / (raised + 1 - chance)


def _class_odds(tilts: Floats, pays: Floats, class_size: Floats) -> Floats:
    """(tilts, classes) the chance that a new job is in each class."""
    exponent = tilts[:, None] * pays
    odds = class_size * np.exp(exponent - exponent.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _pull(sorting: float, skills: Floats, pays: Floats, class_size: Floats) -> float:
    """The tilt for a unit of skill that gives first jobs the correlation `sorting`, or nearest."""
    low, high = -20.0, 20.0
    for _ in range(50):
        middle = (low + high) / 2
        joint = _class_odds(middle * skills, pays, class_size) / len(skills)
        variance = (joint @ pays**2).sum() - (joint @ pays).sum() ** 2
        too_low = skills @ joint @ pays < sorting * np.sqrt(max(variance, 0))
        low, high = (middle, high) if too_low else (low, middle)
    return low
