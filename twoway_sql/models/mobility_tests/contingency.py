"""The contingency tables of `mobility_tests`, built in SQL, and the statistics of them."""

import numpy as np

from ...engines.gateway import Gateway
from ...sql import Sql, identifier, joined
from ...udfs.mobility_tests.calibration import Experiment
from ...udfs.mobility_tests.statistics import Statistic, match_effects, productive_workforce

_STEPS = "mobility_tests/tables"


def place_in_bins(gateway: Gateway, experiment: Experiment) -> None:
    """Define `valued_jobs`, `firm_bins` and `worker_bin`. The earlier period sets the bins."""
    gateway.names |= {"bins": experiment.bins, "grain": experiment.grain}
    for kind, effect in (("firm", experiment.fitted.firm), ("mover", experiment.fitted.mover)):
        numbers = np.arange(len(effect), dtype=np.int32)
        gateway.load(f"{kind}_values", {f"{kind}_number": numbers, "effect": effect})
    gateway.table("valued_jobs", f"{_STEPS}.valued_jobs")
    gateway.drop("jobs")
    gateway.view("earlier_jobs", f"{_STEPS}.earlier_jobs")
    gateway.names["worker_bin"] = _bin(gateway, "earlier_jobs", "worker_value")
    firm_bin = _bin(gateway, "earlier_jobs", "firm_value")
    gateway.table("firm_bins", f"{_STEPS}.firm_bins", firm_bin=firm_bin)


def tabulate_moves(gateway: Gateway, bins: int) -> Statistic:
    """Make the scratch table `move_counts`."""
    gateway.table("valued_moves", f"{_STEPS}.valued_moves")
    residual_bin = _bin(gateway, "valued_moves", "move_value")
    gateway.table("move_counts", f"{_STEPS}.move_counts", residual_bin=residual_bin)
    cells = gateway.arrays("gateway.select_all", relation=gateway.names["move_counts"])
    counts = np.zeros((bins,) * 4, np.int64)
    kinds = ("worker", "origin", "destination", "residual")
    counts[tuple(cells[f"{kind}_bin"] - 1 for kind in kinds)] = cells["moves"]
    return match_effects(counts.reshape(-1, bins))


def tabulate_workforces(gateway: Gateway, bins: int) -> tuple[Statistic, Sql]:
    """The statistic, and the query of the table `workforce_counts`."""
    gateway.table("lasting_firms", f"{_STEPS}.lasting_firms")
    residual_bin = _bin(gateway, "lasting_firms", "residual_value")
    gateway.table("workforces", f"{_STEPS}.workforces", residual_bin=residual_bin)
    rows = gateway.arrays("gateway.select_all", relation=gateway.names["workforces"])
    _, first, firm = np.unique(rows["firm_number"], return_index=True, return_inverse=True)
    counts = np.zeros((len(first), 2, bins), np.int64)
    for period, column in enumerate(("earlier_workers", "later_workers")):
        counts[firm, period, rows["worker_bin"] - 1] = rows[column]
    cell = (rows["firm_bin"][first] - 1) * bins + rows["residual_bin"][first] - 1
    return productive_workforce(counts, cell), gateway.sql(f"{_STEPS}.workforce_counts")


def _bin(gateway: Gateway, relation: str, name: str) -> Sql:
    """An expression for the bin of a column, from 1, by its quantiles in a relation."""
    column = identifier(name)
    cuts = gateway.run(f"{_STEPS}.cut_points", relation=gateway.names[relation], column=column)
    above = [gateway.sql(f"{_STEPS}.above", column=column, cut=cut) for (cut,) in cuts]
    return joined([1, *above], " + ")
