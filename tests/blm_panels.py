"""Panels from the BLM models, drawn worker by worker. Nothing here shares code with the product."""

import numpy as np
import pandas as pd

# Types down, classes across. The best class pays the best type most, and the worst type least.
MEANS = np.array([[0.0, 0.15, -0.1], [0.5, 0.8, 1.0], [1.0, 1.5, 2.2]])
SDS = np.array([[0.15, 0.12, 0.1], [0.1, 0.15, 0.12], [0.12, 0.1, 0.18]])
SHARES = np.array([[0.5, 0.3, 0.2], [0.3, 0.4, 0.3], [0.2, 0.3, 0.5]])
ADDITIVE = np.add.outer([0, 0.6, 1.2], [0, 0.2, 0.4])
PAPER_RHOS = {"rho_1_2": 0.227, "rho_3_2_movers": 0.246, "rho_3_2_stayers": 0.681, "rho_4_3": 0.651}


def jobs(rng, workers, firms, moving, symmetric=False):
    """Types, and two firms for each worker. A firm's class is its id modulo 3."""
    first = rng.integers(firms, size=workers)
    kind = (rng.random(workers)[:, None] > SHARES.T.cumsum(axis=1)[first % 3]).sum(axis=1)
    odds = SHARES if symmetric else SHARES**3
    odds = odds / odds.sum(axis=1, keepdims=True)
    target = (rng.random(workers)[:, None] > odds.cumsum(axis=1)[kind]).sum(axis=1)
    second = (first // 3 + rng.integers(1, firms // 3, workers)) % (firms // 3) * 3 + target
    return kind, first, np.where(rng.random(workers) < moving, second, first)


def long_form(firms, outcomes, **constants):
    workers, periods = len(outcomes[0]), len(outcomes)
    columns = {name: np.tile(values, periods) for name, values in constants.items()}
    return pd.DataFrame(
        {
            "worker": np.tile(np.arange(workers), periods),
            "firm": np.concatenate(firms),
            "period": np.repeat(2001 + np.arange(periods), workers),
            "outcome": np.concatenate(outcomes),
            **columns,
        }
    )


def static_panel(seed, workers=12_000, firms=60, moving=0.3, means=MEANS, noise=None, growth=0.1):
    rng = np.random.default_rng(seed)
    kind, *held = jobs(rng, workers, firms, moving)
    noise = noise or (lambda rng, size: rng.normal(size=size))
    outcomes = [
        means[kind, firm % 3] + t * growth + SDS[kind, firm % 3] * noise(rng, workers)
        for t, firm in enumerate(held)
    ]
    return long_form(held, outcomes, kind=kind)


def dynamic_panel(seed, workers=30_000, rhos=PAPER_RHOS, before=(0, 0, 0), after=(0, 0, 0)):
    """A mover's pay is shifted by `before[next class]`, and then by `after[last class]`."""
    rng = np.random.default_rng(seed)
    kind, first, second = jobs(rng, workers, 60, 0.25)
    moved, news = first != second, 0.12 * rng.normal(size=(4, workers))
    link = np.where(moved, rhos["rho_3_2_movers"], rhos["rho_3_2_stayers"])
    early, late = MEANS[kind, first % 3], MEANS[kind, second % 3]
    y2 = early + moved * np.array(before)[second % 3] + news[1]
    y3 = late + moved * np.array(after)[first % 3] + link * news[1] + np.sqrt(1 - link**2) * news[2]
    y1 = early + rhos["rho_1_2"] * (y2 - early) + news[0] - 0.03
    y4 = late + rhos["rho_4_3"] * (y3 - late) + news[3] + 0.03
    return long_form([first, first, second, second], [y1, y2, y3, y4], kind=kind)


def line_panel(seed, slopes, workers=30_000, periods=2, symmetric=False):
    """Pay is 0.3 × class + slope × a skewed, continuous worker effect. Stayers' errors persist."""
    rng = np.random.default_rng(seed)
    kind, first, second = jobs(rng, workers, 60, 0.4, symmetric)
    effect = 0.4 * kind + rng.exponential(0.2, workers)
    early, late = (
        0.3 * (firm % 3) + np.array(slopes)[firm % 3] * effect for firm in (first, second)
    )
    news = 0.12 * rng.normal(size=(4, workers))
    link = np.where(first == second, 0.681, 0.246 * (periods == 4))
    e2, e3 = news[1], link * news[1] + np.sqrt(1 - link**2) * news[2]
    if periods == 2:
        return long_form([first, second], [early + e2, late + e3], effect=effect)
    e3 = e3 + 0.04 * (first % 3) * (first != second)
    outcomes = [early + 0.227 * e2 + news[0], early + e2, late + e3, late + 0.651 * e3 + news[3]]
    return long_form([first, first, second, second], outcomes, effect=effect)


def true_decomposition(frame, period, weights=None):
    """By least squares on the true types, or the true worker effect, and the true classes."""
    rows = frame[frame.period == period]
    own = np.eye(3)[rows.kind] if "kind" in rows else np.c_[np.ones(len(rows)), rows.effect]
    classes, outcome = np.eye(3)[rows.firm % 3][:, 1:], rows.outcome.to_numpy()
    terms, root = np.c_[own, classes], np.ones(len(rows)) if weights is None else np.sqrt(weights)
    beta = np.linalg.lstsq(terms * root[:, None], outcome * root, rcond=None)[0]
    moments = np.cov([own @ beta[:-2], classes @ beta[-2:], outcome], ddof=0, aweights=weights)
    return {
        "var_outcome": moments[2, 2],
        "var_worker": moments[0, 0],
        "var_firm": moments[1, 1],
        "cov_worker_firm": moments[0, 1],
    }


def path_numbers(frame):
    """A number for each worker's first class, last class, and whether they moved."""
    first, last = (frame.firm[frame.period == t].to_numpy() for t in frame.period.iloc[[0, -1]])
    return 9 * (first != last) + 3 * (first % 3) + last % 3


def table(fit, name, column, *shape):
    """A column of a result table as an array, in the order of the table's first columns."""
    return np.array(fit[name].order("ALL").df()[column], float).reshape(shape)


def components(fit, column="estimate"):
    return dict(fit["decomposition"].select(f"component, {column}").fetchall())


def additive_panel(seed, workers=8_000, firms=1_000, periods=2, worker_sd=0.3, match_sd=0.0):
    """Exogenous moves among small firms of lognormal size, with continuous effects and sorting.

    Four periods have one chance of a move, in the middle. Pay grows by 0.05 a period.
    """
    rng = np.random.default_rng(seed)
    premium, skill = np.sort(rng.normal(0, 0.15, firms)), rng.normal(size=workers)
    edges = rng.lognormal(0, 1.2, firms).cumsum()
    held, outcomes, firm, match = [], [], 0, 0
    for t in range(periods):
        chance = 1 if t == 0 else 0.3 * (periods != 4 or t == 2)
        rank = 1 / (1 + np.exp(-0.6 * skill - 1.6 * rng.normal(size=workers)))
        offer = np.searchsorted(edges, rank * edges[-1])
        moves = (rng.random(workers) < chance) & ((offer != firm) | (t == 0))
        firm, match = np.where(moves, offer, firm), np.where(moves, rng.normal(size=workers), match)
        noise = match_sd * match + 0.14 * rng.normal(size=workers)
        held.append(firm)
        outcomes.append(worker_sd * skill + premium[firm] + 0.05 * t + noise)
    frame = long_form(held, outcomes, effect=worker_sd * skill)
    return frame.assign(premium=premium[frame.firm])
