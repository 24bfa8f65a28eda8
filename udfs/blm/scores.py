"""The likelihood of single workers: their posterior types, and the classes of their firms."""

import math
from collections import namedtuple

import numpy as np

from ..draws import uniform
from ..jit import Floats, Integers, helper, kernel
from .model import Laws

# Workers who all moved or all stayed, and the model's tables for them.
Scored = namedtuple("Scored", "values log_shares normals shifts link")
# The workers seen at each firm and in each class, and the firms in each class.
Sizes = namedtuple("Sizes", "of_firm of_class members")
# The movers' firms. From `bounds[firm]`, `touching` has those who left or joined that firm.
Moves = namedtuple("Moves", "origin destination bounds touching")
# The classes of the two jobs, and the row of `log_shares`.
Place = tuple[int, int, int]


def scored(values: Floats, shares: Floats, laws: Laws) -> Scored:
    """`normals` has each normal's mean, 1 / sd and log height, last."""
    height = np.log(laws.weight / laws.sd) - 0.5 * np.log(2 * np.pi)
    normals = np.ascontiguousarray(np.stack([laws.mean, 1 / laws.sd, height], axis=-1))
    log_shares = np.log(shares).reshape(-1, shares.shape[-1])
    return Scored(values, log_shares, normals, np.ascontiguousarray(laws.shifts), float(laws.link))


@helper
def _log_likelihood(workers: Scored, worker: int, place: Place, levels: Floats) -> float:
    """`levels` gets the log of each type's joint density."""
    (values, log_shares, normals, shifts, link), (origin, destination, cell) = workers, place
    peak = -math.inf
    for kind in range(len(levels)):
        level, first = log_shares[cell, kind], 0.0
        for t in range(normals.shape[0]):
            own, other = (destination, origin) if t % 2 else (origin, destination)
            value = values[worker, t] - (shifts[t, other] if t < 2 else 0.0)
            if t == 0:
                first = value - normals[0, own, kind, 0, 0]
            elif t == 1:
                value -= link * first
            density = 0.0
            for part in range(normals.shape[3]):
                gap = (value - normals[t, own, kind, part, 0]) * normals[t, own, kind, part, 1]
                term = normals[t, own, kind, part, 2] - 0.5 * gap * gap
                if part:
                    term = max(term, density) + math.log1p(math.exp(-abs(term - density)))
                density = term
            level += density
        levels[kind], peak = level, max(peak, level)
    total = 0.0
    for kind in range(len(levels)):
        total += math.exp(levels[kind] - peak)
    return peak + math.log(total)


@kernel
def score_workers(workers: Scored, places: Integers, scores: Floats) -> None:
    """Fill each row of `scores` with a log likelihood, the likeliest type and its log chance."""
    levels = np.zeros(workers.log_shares.shape[1])
    for i in range(len(scores)):
        total = _log_likelihood(workers, i, (places[0, i], places[1, i], places[2, i]), levels)
        best = 0
        for kind in range(1, len(levels)):
            if levels[kind] > levels[best]:
                best = kind
        scores[i, 0], scores[i, 1], scores[i, 2] = total, best, levels[best] - total


@kernel
def draw_classes(
    firm_class: Integers, own: Floats, sizes: Sizes, moves: Moves, movers: Scored, key: np.uint64
) -> None:
    """One Gibbs sweep over firms (S3.2), which keeps `sizes` up to date.

    own: (firms, classes) the log prior and the stayers' log likelihood. Workers chose a firm in
    proportion to its size.
    """
    (size, class_size, members), classes = sizes, own.shape[1]
    levels, odds = np.zeros(movers.log_shares.shape[1]), np.zeros(classes)
    for firm in range(len(firm_class)):
        if members[firm_class[firm]] == 1:
            continue
        members[firm_class[firm]] -= 1
        class_size[firm_class[firm]] -= size[firm]
        peak = -math.inf
        for k in range(classes):
            firm_class[firm], before, after = k, class_size[k], class_size[k] + size[firm]
            level = own[firm, k] + before * math.log(before) - after * math.log(after)
            for place in range(moves.bounds[firm], moves.bounds[firm + 1]):
                i = moves.touching[place]
                left, joined = firm_class[moves.origin[i]], firm_class[moves.destination[i]]
                level += _log_likelihood(movers, i, (left, joined, left * classes + joined), levels)
            odds[k], peak = level, max(peak, level)
        total = 0.0
        for k in range(classes):
            total += math.exp(odds[k] - peak)
            odds[k] = total
        chosen, threshold = 0, uniform(key, firm) * total
        while chosen < classes - 1 and odds[chosen] <= threshold:
            chosen += 1
        firm_class[firm] = chosen
        members[chosen] += 1
        class_size[chosen] += size[firm]
