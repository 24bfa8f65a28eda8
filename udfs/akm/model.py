"""A leave-out fit with every unit spelled out, stayers' included: what inference starts from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads, sums_by
from ..lanes import LANES, new_block
from ..linalg.laplacian import TOLERANCE, LaplacianSolver
from ..panel.design import Movers
from .estimator import Accuracy, AkmFit, draw_tolerance


class StayerUnits(NamedTuple):
    """One unit for each stayer. The fields are those of `Movers`, and the number of rows."""

    firm: Integers
    weight: Floats
    outcome: Floats
    within: Floats
    rows: Integers


@dataclass(frozen=True)
class Model:
    """The units of all workers: first the movers', and then one for each stayer.

    rows: (units,) how many rows each unit has.
    firm_size: (firms,) the weight of each firm's rows.
    """

    movers: Movers
    units: Movers
    rows: Integers
    firm_size: Floats
    fit: AkmFit
    solver: LaplacianSolver
    accuracy: Accuracy
    threads: Threads

    @classmethod
    def of(
        cls,
        movers: Movers,
        rows: Integers,
        stayers: StayerUnits,
        fit: AkmFit,
        solver: LaplacianSolver,
        accuracy: Accuracy,
        threads: Threads,
    ) -> "Model":
        """`rows` has an item for each of the movers' units."""
        units = Movers(
            np.append(movers.start, movers.start[-1] + 1 + np.arange(len(stayers.firm))),
            np.append(movers.firm, stayers.firm).astype(np.int32),
            np.append(movers.weight, stayers.weight),
            np.append(movers.outcome, stayers.outcome),
            np.append(movers.within, stayers.within),
        )
        size = sums_by(units.firm, units.weight)
        return cls(
            movers, units, np.append(rows, stayers.rows), size, fit, solver, accuracy, threads
        )

    @property
    def moving(self) -> slice:
        """Where the movers' units are."""
        return slice(len(self.movers.firm))

    @property
    def staying(self) -> slice:
        return slice(len(self.movers.firm), None)

    @property
    def exact(self) -> bool:
        """Whether one solve for each firm is affordable, as it was for the leverages."""
        return self.fit.draws is None

    @property
    def tolerance(self) -> float:
        """For gradients. Beside approximate leverages, they need only a few digits."""
        return TOLERANCE if self.exact else draw_tolerance(self.fit.exposures) / 10

    def inflation(self) -> Floats:
        """One over one less the leverage of the movers' units. With draws, it is unbiased."""
        return (1 + self.fit.exposures.odds) / (1 - self.movers.share)

    def worker_effects(self) -> Floats:
        units = self.units
        return units.mean(units.outcome - self.fit.effects.firm[units.firm])

    def responses(self, loadings: Floats, of_workers: bool) -> Floats:
        """(sums, units) how weighted sums of effects respond to each unit's outcome.

        `loadings` has a row for each sum, and a column for each firm or for each worker. Firm
        effects have weighted mean zero, and worker effects hold the constant.
        """
        units, firms = self.units, len(self.firm_size)
        result = np.zeros((len(loadings), len(units.firm)))
        for first in range(0, len(loadings), LANES):
            block, rows = new_block(firms), range(first, min(first + LANES, len(loadings)))
            for lane, row in enumerate(rows):
                by_firm = loadings[row]
                if of_workers:
                    result[row] = units.spread(loadings[row]) * units.share
                    by_firm = -sums_by(units.firm, result[row], firms)
                block[:, lane] = by_firm - self.firm_size * (by_firm.sum() / self.firm_size.sum())
            self.solver.solve(block, self.tolerance)
            for lane, row in enumerate(rows):
                at_unit = block[:, lane][units.firm]
                result[row] += units.weight * (at_unit - units.spread(units.mean(at_unit)))
            self.threads.pause()
        return result
