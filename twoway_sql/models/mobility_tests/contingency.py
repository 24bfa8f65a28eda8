"""The contingency tables of `mobility_tests`, built in SQL, and the statistics of them."""

from typing import NamedTuple

import numpy as np

from ...engines.gateway import Gateway
from ...sql import Sql, identifier, joined, render, select_all, subquery
from ...udfs.mobility_tests.statistics import Statistic, match_effects, productive_workforce
from .sample import Reduced

_STEPS = "mobility_tests/tables"


class Binned(NamedTuple):
    """The tables of effects, of jobs with them and of firms' bins, and a worker's bin in SQL."""

    bins: int
    grain: float
    firm_values: Sql
    mover_values: Sql
    valued_jobs: Sql
    firm_bins: Sql
    worker_bin: Sql


def place_in_bins(gateway: Gateway, reduced: Reduced) -> Binned:
    """The earlier period sets the bins."""
    experiment, effects = reduced.experiment, reduced.experiment.fitted
    bins, grain = experiment.bins, experiment.grain
    firms, movers = (
        gateway.load(**{number: np.arange(len(effect), dtype=np.int32)}, effect=effect)
        for number, effect in (("firm_number", effects.firm), ("mover_number", effects.mover))
    )
    values = {"grain": grain, "firm_values": firms, "mover_values": movers}
    jobs = gateway.table(f"{_STEPS}.valued_jobs", reduced, **values)
    gateway.drop(reduced.jobs)
    earlier = subquery(f"{_STEPS}.earlier_jobs", valued_jobs=jobs)
    worker_bin, firm_bin = (_bin(gateway, earlier, v, bins) for v in ("worker_value", "firm_value"))
    firm_bins = gateway.table(f"{_STEPS}.firm_bins", firm_bin=firm_bin, **values)
    return Binned(bins, grain, firms, movers, jobs, firm_bins, worker_bin)


def tabulate_moves(gateway: Gateway, reduced: Reduced, binned: Binned) -> tuple[Statistic, Sql]:
    """The statistic, and the query of the table `move_counts`."""
    moves, bins = gateway.table(f"{_STEPS}.valued_moves", reduced, binned), binned.bins
    residual_bin = _bin(gateway, moves, "move_value", bins)
    table = gateway.table(
        f"{_STEPS}.move_counts", binned, valued_moves=moves, residual_bin=residual_bin
    )
    cells = gateway.arrays("gateway.select_all", relation=table)
    counts = np.zeros((bins,) * 4, np.int64)
    kinds = ("worker", "origin", "destination", "residual")
    counts[tuple(cells[f"{kind}_bin"] - 1 for kind in kinds)] = cells["moves"]
    return match_effects(counts.reshape(-1, bins)), select_all(table)


def tabulate_workforces(gateway: Gateway, binned: Binned) -> tuple[Statistic, Sql]:
    """The statistic, and the query of the table `workforce_counts`."""
    firms, bins = gateway.table(f"{_STEPS}.lasting_firms", binned), binned.bins
    residual_bin = _bin(gateway, firms, "residual_value", bins)
    table = gateway.table(
        f"{_STEPS}.workforces", binned, lasting_firms=firms, residual_bin=residual_bin
    )
    rows = gateway.arrays("gateway.select_all", relation=table)
    _, first, firm = np.unique(rows["firm_number"], return_index=True, return_inverse=True)
    counts = np.zeros((len(first), 2, bins), np.int64)
    for period, column in enumerate(("earlier_workers", "later_workers")):
        counts[firm, period, rows["worker_bin"] - 1] = rows[column]
    cell = (rows["firm_bin"][first] - 1) * bins + rows["residual_bin"][first] - 1
    return productive_workforce(counts, cell), render(
        f"{_STEPS}.workforce_counts", workforces=table
    )


def _bin(gateway: Gateway, relation: Sql, name: str, bins: int) -> Sql:
    """An expression for the bin of a column, from 1, by its quantiles in a relation."""
    column = identifier(name)
    cuts = gateway.run(f"{_STEPS}.cut_points", relation=relation, column=column, bins=bins)
    above = [render(f"{_STEPS}.above", column=column, cut=cut) for (cut,) in cuts]
    return joined([1, *above], " + ")
