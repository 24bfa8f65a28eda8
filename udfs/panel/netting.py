"""Sums of the outcome net of its controls, from the rows that the controls were fitted on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads, kernel
from .design import Movers
from .rows import Blocks, Rows, combine

# The rows of what `_add_net` gives by worker and by firm.
_CAREER = ("weight", "squared_weights", "total", "squares")
_MOMENTS = ("weight", "fitted", "fitted_squares", "products", "net_squares")


class Netted(NamedTuple):
    """careers: the sums of `panel/records.careers`. moments: those of `panel/controls.moments`."""

    careers: dict[str, Any]
    units: Movers
    moments: dict[str, Floats]


def sum_net(
    pieces: Sequence[Rows],
    blocks: Blocks,
    residual: Floats,
    units: Movers,
    unit: str,
    firms: int,
    threads: Threads,
) -> Netted:
    """`residual` combines the columns and the outcome. The result is taken about its mean.

    The rows are in the order of `units`, which are matches or spells. A spell is the last level.
    """
    nets = threads.map(lambda rows: combine(rows, blocks, residual), pieces)
    size = sum(rows.weight.sum() for rows in pieces)
    mean = sum((rows.weight * net).sum() for rows, net in zip(pieces, nets, strict=True)) / size
    parts: dict[int, tuple[Any, ...]] = {}

    def add(number: int) -> tuple[Floats]:
        rows, net = pieces[number], nets[number]
        net -= mean
        length = np.diff(rows.start)
        moves = rows.firm[rows.start[:-1]] != rows.firm[rows.start[1:] - 1]
        runs = rows.runs(rows.firm, *rows.level[-1:] if unit == "spell" else ())
        careers, by_firm = np.zeros((len(length), len(_CAREER))), np.zeros((firms, len(_MOMENTS)))
        by_run = np.zeros((len(runs) - 1, len(_CAREER)))
        _add_net(rows, rows.value[blocks.number[-1]], net, runs, careers, by_run, by_firm)
        parts[number] = length, moves, careers, by_run[np.repeat(moves, length)[runs[:-1]]]
        return (by_firm,)

    (by_firm,) = threads.add(add, range(len(pieces)))
    del nets[:]
    in_order = (parts.pop(number) for number in range(len(pieces)))
    length, moves, careers, by_unit = map(np.concatenate, zip(*in_order, strict=True))
    weight, _, total, squares = by_unit.T
    outcome = total / weight
    return Netted(
        {"mover": moves.view(np.uint8), "rows": length}
        | dict(zip(_CAREER, careers.T, strict=True)),
        replace(units, outcome=outcome, within=np.maximum(squares - outcome * total, 0)),
        dict(zip(_MOMENTS, by_firm.T, strict=True)),
    )


@kernel
def _add_net(
    rows: Rows,
    outcome: Floats,
    net: Floats,
    runs: Integers,
    careers: Floats,
    by_run: Floats,
    by_firm: Floats,
) -> None:
    worker, run = 0, 0
    for row in range(len(net)):
        worker += row == rows.start[worker + 1]
        run += row == runs[run + 1]
        weight, own, firm = rows.weight[row], net[row], rows.firm[row]
        fitted = outcome[row] - own
        for k, value in enumerate((1.0, weight, own, own * own)):
            careers[worker, k] += weight * value
            by_run[run, k] += weight * value
        for k, value in enumerate((1.0, fitted, fitted * fitted, fitted * own, own * own)):
            by_firm[firm, k] += weight * value
