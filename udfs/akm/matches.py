"""The leave-out set of matches that are already in arrays, as `akm` would reduce it."""

from collections.abc import Callable

import numpy as np

from ..jit import Floats, Integers, sums_by
from ..panel.design import Movers, Stayers
from ..panel.pruning import find_sets
from ..panel.stayers import stayer_sums


def leave_out_design(
    worker: Integers,
    firm: Integers,
    rows: Floats,
    outcome: Floats,
    within: Floats,
    pause: Callable[[], None],
) -> tuple[Movers, Stayers] | None:
    """Matches come in the order of worker and firm, with their mean and their squares about it.

    None if fewer than two firms are left.
    """
    firms, count = int(firm.max()) + 1, np.bincount(worker)
    moves = count[worker] > 1
    if not moves.any():
        return None
    start = np.append(0, np.cumsum(count[count > 1]))
    movers = Movers(start, firm[moves].astype(np.int32), rows[moves], outcome[moves], within[moves])
    sizes = movers.sum(movers.weight), sums_by(firm[~moves], rows[~moves], firms)
    whole = (size.astype(np.int64) for size in sizes)
    kept = find_sets(start, movers.firm, *whole, pause=pause).leave_out
    if kept.firms.sum() < 2:
        return None
    stays = ~moves & (rows > 1) & kept.firms[firm]
    at, rows, outcome, within = firm[stays], rows[stays], outcome[stays], within[stays]
    total, number = rows * outcome, np.cumsum(kept.firms) - 1
    careers = {"rows": rows, "weight": rows, "total": total, "squares": within + total * outcome}
    return movers.restrict(kept), stayer_sums(number[at], careers, int(kept.firms.sum()))
