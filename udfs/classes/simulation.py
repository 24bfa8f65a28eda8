"""Careers drawn from the correlated random-effects model."""

import numpy as np

from ..akm.simulation import Economy, Panel


def simulate_random_effects(
    economy: Economy, classes: int, within_class: float, seed: int
) -> Panel:
    """Workers move at most once, to a firm drawn by size alone.

    A firm's effect is its class's mean plus an independent deviation, which has the part
    `within_class` of the variance. A worker's effect leans on the effects of their own firms, so
    it is correlated with them both between and within classes, and with no other firm's.
    """
    rng, workers = np.random.default_rng(seed), economy.workers
    size = economy.draw_sizes(rng)
    firm_class = rng.permutation(economy.firms) % classes
    means = np.arange(classes) - (classes - 1) / 2
    between = np.sqrt(1 - within_class) * means / means.std() if classes > 1 else means
    deviation = np.sqrt(within_class if classes > 1 else 1) * rng.normal(size=economy.firms)
    pay = between[firm_class] + deviation

    first, second = rng.choice(economy.firms, (2, workers), p=size / size.sum())
    moves = rng.random((workers, economy.periods)) < economy.mobility
    moves[:, 0] = False
    job = np.where(np.logical_or.accumulate(moves, axis=1), second[:, None], first[:, None])
    own_pay = (pay[job[:, 0]] + pay[job[:, -1]]) / 2
    luck = np.sqrt(1 - economy.sorting**2) * rng.normal(size=workers)
    return economy.panel(job, economy.sorting * own_pay + luck, pay, size, rng, firm_class)
