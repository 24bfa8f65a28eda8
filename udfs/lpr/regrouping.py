"""Redraws whole classes: splits one and merges two others, which no single firm's move can do.

Classes are scored by a simpler likelihood, whose maximum has a closed form: the workers' posteriors
are held, cells are pooled, and a quit counts the same wherever it leads.
"""

import numpy as np

from ..jit import Floats, Integers, Threads
from .careers import Careers
from .model import LOWEST_SD

_ROWS, _TOTAL, _SQUARES, _STAYS, _QUITS, _LAYOFFS, _ENTRIES, _FIRMS = range(8)
# A class is cut in two at these quantiles, of its firms and of its spells.
_CUTS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_PASSES, _REASSIGNMENTS = 4, 8


def regrouped(
    careers: Careers, firm_class: Integers, posterior: Floats, threads: Threads
) -> tuple[Integers, bool]:
    """The new classes, and whether any was split."""
    sums, splits = _firm_sums(careers, posterior), 0
    firm_class = _reassigned(sums, firm_class)
    while splits < _PASSES and (found := _split_and_merged(sums, firm_class, threads)) is not None:
        firm_class, splits = _reassigned(sums, found), splits + 1
    return firm_class, splits > 0


def _reassigned(sums: Floats, firm_class: Integers) -> Integers:
    """After some rounds in which every firm goes to its best class, as in k-means."""
    from scipy.sparse import coo_array

    firms, classes = len(sums), int(firm_class.max()) + 1
    flat, average = sums.reshape(firms, -1), sums.mean(axis=0) + 1e-12
    for _ in range(_REASSIGNMENTS):
        members = coo_array((np.ones(firms), (firm_class, np.arange(firms))), (classes, firms))
        whole = (members @ flat).reshape(classes, *average.shape) + average
        rows, total, squares, *events, entries, size = whole.transpose(1, 0, 2)
        mean = total / rows
        precision = 1 / np.maximum(squares / rows - mean**2, LOWEST_SD**2)
        slopes = [(np.log(precision) - mean**2 * precision) / 2, mean * precision, -precision / 2]
        slopes += [*np.log(events / sum(events)), np.log(entries / size), -entries / size]
        found = (flat @ np.hstack(slopes).T).round(7).argmax(axis=1)
        if np.array_equal(found, firm_class) or not np.bincount(found, minlength=classes).all():
            break
        firm_class = found
    return firm_class


def _split_and_merged(sums: Floats, firm_class: Integers, threads: Threads) -> Integers | None:
    """The classes after each split that gains more than a merger loses. None if none does."""
    classes = int(firm_class.max()) + 1
    if classes < 3:
        return None
    members = [np.flatnonzero(firm_class == label) for label in range(classes)]
    whole = np.array([sums[firms].sum(axis=0) for firms in members])
    score = _score(whole)
    loss = np.array([score[a] + score - _score(whole[a] + whole) for a in range(classes)])
    loss[np.tril_indices(classes)] = np.inf
    splits = threads.map(lambda firms: _best_split(sums[firms]), members)
    gain, found = np.array([gain for gain, _ in splits]), firm_class.copy()
    for _ in range(classes // 3):
        cut = int(gain.argmax())
        loss[cut], loss[:, cut] = np.inf, np.inf
        pair = list(divmod(int(loss.argmin()), classes))
        if not gain[cut] > loss.min():
            break
        found[members[pair[1]]] = pair[0]
        found[members[cut][splits[cut][1]]] = pair[1]
        loss[pair], loss[:, pair], gain[[cut, *pair]] = np.inf, np.inf, -np.inf
    return None if np.array_equal(found, firm_class) else found


def _firm_sums(careers: Careers, posterior: Floats) -> Floats:
    """(firms, 8, types) the sums that the constants above name."""
    from scipy.sparse import coo_array

    layoffs = careers.moves & (np.roll(careers.firm, -1) == careers.firms)
    sums = np.ones((careers.firms, 8, posterior.shape[1]))
    places, shape = (careers.firm, careers.worker), (careers.firms + 1, careers.workers)
    events = careers.moves & ~layoffs, layoffs, careers.opens
    for i, values in enumerate([*careers.numbers.T, *events]):
        sums[:, i] = (coo_array((1.0 * values, places), shape) @ posterior)[:-1]
    return sums


def _score(sums: Floats) -> Floats:
    """The highest log likelihood of groups of firms, from their sums (..., 8, types)."""
    rows, total, squares, *events, entries, firms = np.moveaxis(np.maximum(sums, 1e-12), -2, 0)
    total = sums[..., _TOTAL, :]
    # The added wage keeps a type with one wage or none from a variance of zero.
    variance = (squares - total**2 / rows + 0.1) / (rows + 1)
    wages = -rows * np.log(np.maximum(variance, LOWEST_SD**2)) / 2
    score = wages + entries * np.log(entries / firms)
    return (score + sum(count * np.log(count / sum(events)) for count in events)).sum(axis=-1)


def _best_split(sums: Floats) -> tuple[float, Integers]:
    """The gain from the best cut of a class along one feature, and the firms on one side."""
    whole, own = sums.sum(axis=0), sums.sum(axis=2).T
    mean = whole[_TOTAL] / np.maximum(whole[_ROWS], 1e-12)
    rows, at_risk = own[_ROWS] + 1, own[_STAYS] + own[_QUITS] + own[_LAYOFFS] + 1
    squares = own[_SQUARES] - 2 * sums[:, _TOTAL] @ mean + sums[:, _ROWS] @ mean**2

    def excess(count: Floats, exposure: Floats) -> Floats:
        return (count - exposure * count.sum() / exposure.sum()) / (exposure + exposure.mean())

    features = [
        excess(own[_TOTAL] - sums[:, _ROWS] @ mean, rows),
        excess(squares, rows),
        excess(own[_QUITS], at_risk),
        excess(own[_LAYOFFS], at_risk),
        excess(sums[:, _ENTRIES] @ mean, own[_ENTRIES]),
        own[_ENTRIES],
    ]
    best, side = -np.inf, np.empty(0, np.int64)
    for feature in features if len(sums) > 1 else []:
        order = np.argsort(feature.round(9), kind="stable")
        spells = own[_ENTRIES][order].cumsum()
        cuts = np.append(_CUTS * len(sums), np.searchsorted(spells, _CUTS * spells[-1]))
        cuts = np.unique(np.clip(cuts.astype(np.int64), 1, len(sums) - 1))
        below = np.add.reduceat(sums[order], np.append(0, cuts))[:-1].cumsum(axis=0)
        gains = _score(below) + _score(whole - below) - _score(whole)
        if gains.max() > best:
            best, side = float(gains.max()), order[: cuts[gains.argmax()]]
    return best, side
