"""Firms' values from the flows of workers between them (Sorkin, 2018).

With M[j, k] the moves from firm k to firm j, the values solve V[j] × exits[j] = Σ M[j, k] V[k]:
a firm is good if it hires from good firms and loses few. V × exits is the stationary law of the
chain that follows a random move out of each firm.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ..akm.covariances import matrix
from ..draws import stream_key
from ..jit import Floats, Integers, NumericalError

_STREAM = 24
# The largest relative imbalance between a firm's two sides of the equation.
TOLERANCE = 1e-11
_DIRECT_FIRMS, _SMOOTHING, _ROUNDS, _ITERATIONS = 200, 20, 10, 1_000


class Moves(NamedTuple):
    """Each field has shape (moves,). A worker may have made one several `times`."""

    worker: Integers
    origin: Integers
    destination: Integers
    times: Floats

    def halves(self, seed: int, number: int) -> tuple["Moves", "Moves"]:
        """The moves of two random halves of the workers."""
        generator = np.random.default_rng(stream_key(seed, _STREAM, number))
        first = (generator.random(self.worker.max() + 1) < 0.5)[self.worker]
        return Moves._make(f[first] for f in self), Moves._make(f[~first] for f in self)


class Values(NamedTuple):
    """For each firm of the strongly connected set, in order: its log value and its moves there."""

    firm: Integers
    value: Floats
    entries: Floats
    exits: Floats


def flow_values(moves: Moves, firms: int) -> Values:
    """Of the largest set in which moves lead from each firm to each other. It may be empty.

    Of two sets with as many firms, the one with more moves wins, and then that of the first firm.
    """
    flows = matrix(moves.destination, moves.origin, moves.times, firms, firms)
    count, label = csgraph.connected_components(flows, connection="strong")
    inside = label[moves.origin] == label[moves.destination]
    traffic = np.bincount(label[moves.origin], moves.times * inside, count)
    best = np.lexsort((-np.arange(firms), traffic[label], np.bincount(label)[label]))[-1]
    members = np.flatnonzero(label == label[best])
    if len(members) < 2:
        return Values(members[:0], np.empty(0), np.empty(0), np.empty(0))
    flows = flows[members][:, members]
    entries, exits = flows.sum(axis=1), flows.sum(axis=0)
    chain = sparse.csr_array(
        (flows.data / exits[flows.indices], flows.indices, flows.indptr), flows.shape
    )
    return Values(members, np.log(_stationary(chain, entries + exits) / exits), entries, exits)


def _stationary(chain: Any, start: Floats) -> Floats:
    """Iterating is quick where moves mix well, and elimination where they do not."""
    with np.errstate(all="ignore"):
        found = _iterate(chain, start) if len(start) > _DIRECT_FIRMS else None
        found = _eliminate(chain) if found is None else found
        if not (found.min() > 0 and np.abs(chain @ found / found - 1).max() < 1e3 * TOLERANCE):
            raise NumericalError(
                "The firms' values span too many orders of magnitude to be computed: the moves "
                "form a long ladder with hardly any way back. Use more periods, or larger firms."
            )
    return found


def _iterate(chain: Any, found: Floats) -> Floats | None:
    """Solves for relative changes, so that small values are as accurate as large ones."""
    for _ in range(_ROUNDS):
        for _ in range(_SMOOTHING):
            found = (found + chain @ found) / 2
        found = found / found.sum()
        imbalance = chain @ found / found - 1
        if np.abs(imbalance).max() < TOLERANCE:
            return found

        def balance(change: Floats, level: Floats = found) -> Floats:
            moved = level * change
            return change - chain @ moved / level + moved.sum()

        operator = linalg.LinearOperator(chain.shape, balance, dtype=np.float64)
        size = np.abs(imbalance).max()
        change, _ = linalg.bicgstab(operator, imbalance / size, atol=0, maxiter=_ITERATIONS)
        if not np.isfinite(change).all():
            return None
        found = found * np.maximum(1 + size * change, 0.01)
    return None


def _eliminate(chain: Any) -> Floats:
    """Holds the largest value fixed, for digits are lost in climbing to it from a small one."""
    firms = chain.shape[0]

    def solve(part: Any, diagonal: float, right: Floats) -> Floats:
        system = sparse.csc_matrix(diagonal * sparse.identity(len(right)) - part)
        # The diagonal dominates each column, so no pivoting is needed.
        return linalg.splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(right)

    fixed = int(solve(chain, 1 + 1e-9, np.ones(firms)).argmax())
    rest = np.delete(np.arange(firms), fixed)
    try:
        found = solve(chain[rest][:, rest], 1, chain[rest][:, [fixed]].toarray()[:, 0])
    except RuntimeError:
        return np.zeros(firms)
    return np.insert(found, fixed, 1)
