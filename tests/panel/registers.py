"""A register with a known specification, and that specification by dense algebra.

Nothing here shares code with the product.
"""

import numpy as np
import pandas as pd
from dense import decompose, indicators, sample_rows
from scipy import linalg


def register(seed, workers=300, firms=25, years=6, mobility=0.2, titles=40, noise=None):
    """Sorted workers, an age profile and a trend by education, and titles that change at moves."""
    rng = np.random.default_rng(seed)
    psi, skill = np.sort(rng.normal(0, 0.15, firms)), rng.normal(size=workers)
    moves = rng.random((workers, years)) < mobility
    moves[:, 0] = True

    def held(values, changes):
        return np.take_along_axis(values, np.maximum.accumulate(changes * np.arange(years), 1), 1)

    rank = 1 / (1 + np.exp(-0.6 * skill[:, None] - 1.6 * rng.normal(size=moves.shape)))
    firm = held((rank * firms).astype(int), moves)
    changes = rng.random(moves.shape) < np.where(moves, 0.8, 0.03)
    worker, t = np.indices(moves.shape)
    frame = pd.DataFrame(
        {
            "worker": worker.ravel(),
            "firm": firm.ravel(),
            "period": 2010 + t.ravel(),
            "born": np.repeat(rng.uniform(1955, 1985, workers), years),
            "educ": np.repeat(np.digitize(skill + rng.normal(size=workers), [-1, 1]) + 1, years),
            "title": held(rng.integers(titles, size=moves.shape), changes).ravel(),
            "hours": rng.uniform(10, 40, moves.size),
            "alpha": np.repeat(4 + 0.3 * skill, years),
            "psi": psi[firm].ravel(),
        }
    )
    frame["age"] = frame.period - np.floor(frame.born)
    frame["region"], frame["female"] = frame.firm % 3, frame.worker % 2
    frame["xb"] = frame.educ * (0.005 * (frame.period - 2012.5) - 1e-4 * (frame.age - 40) ** 2)
    frame = frame[rng.random(len(frame)) < 0.9].reset_index(drop=True)
    return frame.assign(outcome=outcomes(frame, rng, noise))


def outcomes(frame, rng, noise=None):
    """Errors differ by firm, and partly last through a match."""
    noise = noise or rng.normal
    match = frame.groupby(["worker", "firm"]).ngroup().to_numpy()
    error = 0.6 * noise(size=match.max() + 1)[match] + noise(size=len(frame))
    return frame.alpha + frame.psi + frame.xb + (0.1 + 0.02 * (frame.firm % 3)) * error


def columns_of(rows, term):
    """A term is (names of factors, name of a number or None)."""
    factors, number = term
    levels = (
        indicators(rows.groupby(list(factors)).ngroup()) if factors else np.ones((len(rows), 1))
    )
    return levels * (rows[[number]].to_numpy(float) if number else 1)


def least_variance(frame, terms, weights=None):
    """The sample with its fitted controls, and the decomposition of what they leave."""
    rows = sample_rows(frame).copy()
    w = rows[weights].to_numpy() if weights else np.ones(len(rows))
    root = np.sqrt(w)[:, None]
    effects = linalg.orth(np.hstack([indicators(rows.worker), indicators(rows.firm)]) * root)

    def left(matrix):
        return matrix - effects @ (effects.T @ matrix)

    blocks = [columns_of(rows, term) for term in terms]
    blocks = [b for b in blocks if np.abs(left(b * root)).max() > 1e-8]
    design = np.hstack(blocks)
    axes = linalg.orth((design - np.average(design, axis=0, weights=w)) * root, rcond=1e-11)
    # In orthonormal axes, the shortest solution has the least variance.
    found = linalg.lstsq(left(axes), left(rows.outcome.to_numpy() * root[:, 0]), cond=1e-6)[0]
    rows["fitted"] = axes @ found / root[:, 0]
    net = rows.assign(outcome=rows.outcome - rows.fitted)
    return rows, decompose(net, weights=weights)[0]
