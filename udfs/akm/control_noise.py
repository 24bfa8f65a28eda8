"""What the noise in estimated controls adds to each component, from simulated errors.

Every estimator here is a quadratic form in the outcome, so its bias is its mean on errors alone.
Errors are passed through the whole design, as in Azkarate-Askasua and Zerecero's bootstrap, and
the components are found twice: net of the fitted controls, and with the controls known. The
difference is what estimating them adds.

Errors have a part for each row and a part that lasts through a match, both in proportion to the
firm's variance within matches. Half of the draws are of each kind. They are mixed so that their
residuals are as large as the data's, within matches and between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..decomposition import Components
from ..draws import normal_table, stream_key
from ..jit import Floats, Threads, sums_by
from ..lanes import LANES, new_block
from ..linalg.laplacian import LaplacianSolver
from ..panel.design import Movers, Stayers
from ..panel.rows import Blocks, Rows, combine
from .corrections import Corrector
from .effects import effects_given, firm_sizes, inner
from .estimator import TARGET, AkmFit
from .noise_passes import HALF, add_demeaned, collapse, draw_errors, take_out
from .variances import FIRM_PRIOR

# Blocks of draws stop at the target, or when they have passed over this many rows in all.
FEWEST_BLOCKS, MOST_BLOCKS, _MOST_ROWS = 4, 48, 3_000_000
# A smaller bias, as a part of var_firm, is left as it is.
MATTERS = 0.005
# Beside a draw's own noise, these digits are enough.
_TOLERANCE = 1e-3


class Noise(NamedTuple):
    """By method: the bias of var_firm, cov_worker_firm and var_worker, with its random error.

    moments: the bias of var_outcome, var_controls, cov_worker_controls and cov_firm_controls.
    """

    methods: dict[str, Components]
    moments: Floats


class _Piece:
    """Rows with their units: the runs that `Movers` has, and one for each stayer."""

    def __init__(self, rows: Rows, unit: str) -> None:
        self.rows = rows
        self.matches = rows.runs(rows.firm, *rows.level[-1:] if unit == "spell" else ())
        moves = np.diff(np.searchsorted(rows.runs(rows.firm), rows.start)) > 1
        self.units = self.matches
        if unit == "observation":
            own = np.flatnonzero(np.repeat(moves, np.diff(rows.start)))
            self.units = np.union1d(self.matches, own)
        self.moving = np.repeat(moves, np.diff(np.searchsorted(self.units, rows.start)))


class NoiseSimulator:
    """`refit` gives coefficients from sums by column and by firm, to a tolerance."""

    def __init__(
        self,
        rows: Sequence[Rows],
        blocks: Blocks,
        refit: Callable[[Floats, Floats, float], Floats],
        unit: str,
        movers: Movers,
        stayers: Stayers,
        fit: AkmFit,
        solver: LaplacianSolver,
        threads: Threads,
    ) -> None:
        self._blocks, self._refit, self._solver, self._threads = blocks, refit, solver, threads
        self._movers, self._stayers, self._fit = movers, stayers, fit
        self._pieces = threads.map(lambda own: _Piece(own, unit), rows)
        self._size = firm_sizes(movers, stayers)
        self._with_rows = not fit.corrector.conventions.equal_variances or unit == "observation"

    def run(self, residual: Floats, seed: int, report: Callable[[int, int], None]) -> Noise | None:
        """None if the noise does not matter. `residual` combines the columns and the outcome."""
        left, firms = self._fit.effects.residual, len(self._size)

        def observe(piece: _Piece) -> tuple[Floats, ...]:
            rows = piece.rows
            net, first = combine(rows, self._blocks, residual), piece.matches[:-1]
            size, total, squares = (np.add.reduceat(rows.weight * net**k, first) for k in range(3))
            firm, freedom = rows.firm[first], np.diff(piece.matches) - 1.0
            within = np.maximum(squares - total * total / size, 0)
            return sums_by(firm, within, firms), sums_by(firm, freedom, firms)

        within, freedom = self._threads.add(observe, self._pieces)
        seen = np.array([np.sum(within), inner(self._movers.weight * left, left)])
        pattern = _pooled(within, freedom) if seen[0] > 0 else np.ones(firms)
        var_firm = abs(list(self._fit.methods.values())[-1].estimate[0])

        draws: list[Floats] = []
        rows = sum(len(piece.rows.firm) for piece in self._pieces)
        most = min(MOST_BLOCKS, max(FEWEST_BLOCKS, _MOST_ROWS // rows))
        while len(draws) < most:
            report(LANES * len(draws), LANES * most)
            draws.append(self._draw(np.sqrt(pattern), stream_key(seed, 2, len(draws))))
            kinds = (
                np.hstack([d[:, :HALF] for d in draws]),
                np.hstack([d[:, HALF:] for d in draws]),
            )
            sizes = np.column_stack([kind[:2].mean(axis=1) for kind in kinds])
            mix = np.linalg.lstsq(sizes, seen, rcond=1e-9)[0]
            mixed = mix[0] * kinds[0][2:] + mix[1] * kinds[1][2:]
            bias, covariance = mixed.mean(axis=1), np.cov(mixed) / mixed.shape[1]
            largest, error = np.abs(bias[4:]).max(), np.sqrt(covariance.diagonal()[4:].max())
            if largest + 4 * error < MATTERS * var_firm or error < TARGET * var_firm:
                break
        if largest < MATTERS * var_firm:
            return None
        spans = {
            method: slice(4 + 3 * i, 7 + 3 * i)
            for i, method in enumerate(list(self._fit.methods)[1:])
        }
        return Noise({m: Components(bias[s], covariance[s, s]) for m, s in spans.items()}, bias[:4])

    def _errors(self, number: int, sd: Floats, key: np.uint64) -> Floats:
        piece = self._pieces[number]
        rows, first = piece.rows, sum(len(earlier.rows.firm) for earlier in self._pieces[:number])
        own = rows.weight ** (0.0 if self._fit.corrector.conventions.equal_variances else -0.5)
        return draw_errors(key, first, piece.matches, sd[rows.firm], own, normal_table())

    def _draw(self, sd: Floats, key: np.uint64) -> Floats:
        """By lane: the two sizes of residuals, and what the controls add to each estimate."""
        firms, numbers, threads = len(sd), range(len(self._pieces)), self._threads
        blocks, edges = self._blocks, np.cumsum([0, *(p.moving.sum() for p in self._pieces)])

        def sums(number: int) -> tuple[Floats, Floats]:
            found = np.zeros((blocks.columns, LANES)), np.zeros((firms, LANES))
            add_demeaned(self._pieces[number].rows, blocks, self._errors(number, sd, key), *found)
            return found

        by_column, of_firms = threads.add(sums, numbers)
        coefficients = np.ascontiguousarray(self._refit(by_column, of_firms, _TOLERANCE))
        means = np.empty((edges[-1], LANES))

        def of_errors(number: int, errors: Floats | None = None) -> tuple[Floats, Floats]:
            piece, by_firm = self._pieces[number], np.zeros((firms, LANES))
            errors = self._errors(number, sd, key) if errors is None else errors
            own = means[edges[number] : edges[number + 1]]
            return collapse(piece.rows, piece.units, piece.moving, errors, own, by_firm), by_firm

        def of_net(number: int) -> tuple[Floats, ...]:
            piece, errors = self._pieces[number], self._errors(number, sd, key)
            fitted = np.zeros((firms, LANES))
            moments = take_out(piece.rows, blocks, coefficients, errors, fitted)
            totals, by_firm = of_errors(number, errors)
            within = totals[0]
            if piece.units is not piece.matches:
                staying, unused = np.zeros(len(piece.matches), np.bool_), np.zeros_like(fitted)
                within = collapse(piece.rows, piece.matches, staying, errors, means, unused)[0]
            return totals, by_firm, moments, within, fitted

        known = self._estimates(means, *threads.add(of_errors, numbers))[0]
        totals, by_firm, moments, sizes, fitted_by_firm = threads.add(of_net, numbers)
        net, effects, net_mean, between = self._estimates(means, totals, by_firm)
        size = self._size.sum()
        mean = fitted_by_firm.sum(axis=0) / size
        with_firms = np.einsum("ij,ij->j", fitted_by_firm, effects) / size
        with_workers = moments[1] / size - mean * net_mean - with_firms
        added = net - known
        controls = [moments[0] / size - mean**2, with_workers, with_firms]
        return np.vstack([sizes, between, added[0], *controls, added[1:]])

    def _estimates(
        self, means: Floats, totals: Floats, stayer_sums: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """By lane: var_outcome and the components, firm effects, the mean, and residual squares."""
        movers, fit, firms = self._movers, self._fit, len(self._size)
        block, piece = new_block(firms), self._pieces[0].rows
        units = piece._replace(start=movers.start, firm=movers.firm, weight=movers.weight)
        add_demeaned(units, self._blocks.only([]), means, block, block)
        self._solver.solve(block, _TOLERANCE / 10)

        def of(lane: int) -> tuple[Any, ...]:
            # Only the totals of these fields are used.
            names = ("squares", "within", "variance", "weighted_variance")
            fields = {
                name: total[lane : lane + 1] for name, total in zip(names, totals[1:], strict=True)
            }
            stayers = replace(self._stayers, outcome=stayer_sums[:, lane], **fields)
            units = movers.with_outcome(means[:, lane].copy())
            effects = effects_given(units, stayers, self._size, block[:, lane])
            methods = Corrector(units, stayers, effects, fit.corrector.conventions).correct(
                fit.exposures
            )
            total = effects.var_units + self._with_rows * totals[0, lane] / effects.size
            estimates = [total, *(x for m in list(fit.methods)[1:] for x in methods[m].estimate)]
            between = inner(units.weight * effects.residual, effects.residual)
            return estimates, effects.firm, effects.mean, between

        estimates, effects, mean, between = map(
            np.array, zip(*self._threads.map(of, range(LANES)), strict=True)
        )
        return estimates.T, effects.T, mean, between


def _pooled(squares: Floats, freedom: Floats) -> Floats:
    """Each firm's mean square, drawn toward that of firms of its size."""
    size, overall = np.frexp(freedom)[1], squares.sum() / freedom.sum()
    alike = (sums_by(size, squares) + FIRM_PRIOR * overall) / (sums_by(size, freedom) + FIRM_PRIOR)
    return (squares + FIRM_PRIOR * alike[size]) / (freedom + FIRM_PRIOR)
