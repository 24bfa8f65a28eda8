"""The network that movers make between firms, and the sample rules that act on it."""

from dataclasses import dataclass

import numpy as np

from ..errors import SampleError
from ..jobs.job import Job
from ..sql import Sql, following, identifier
from ..udfs.jit import Integers
from ..udfs.panel.design import Movers
from ..udfs.panel.memory import fit_bytes, network_bytes
from ..udfs.panel.pruning import Sets, Subset, find_sets
from .records import Counts, Records


@dataclass(frozen=True)
class Network:
    """All movers' units, each mover's rows, and by firm the stayers' rows and numbers.

    single_rows: (firms,) the stayers who have one row.
    """

    movers: Movers
    mover_rows: Integers
    stayer_rows: Integers
    stayers: Integers
    single_rows: Integers

    def counts(self, subset: Subset, without_single_rows: bool = False) -> Counts:
        movers = int(subset.movers.sum())
        single = int(self.single_rows[subset.firms].sum()) if without_single_rows else 0
        rows = int(self.mover_rows[subset.movers].sum() + self.stayer_rows[subset.firms].sum())
        workers = movers + int(self.stayers[subset.firms].sum())
        return Counts(rows - single, workers - single, int(subset.firms.sum()), movers)

    def sets(self, job: Job, prune: bool) -> Sets:
        job.progress.show("finding the connected firms")
        return find_sets(
            self.movers.start,
            self.movers.firm,
            self.mover_rows,
            self.stayer_rows,
            prune=prune,
            pause=job.threads.pause,
        )


def fetch_network(job: Job, records: Records, unit: str = "match") -> Network:
    counts = records.counts
    if not counts.rows:
        raise SampleError("It has no rows.")
    if not counts.movers:
        raise SampleError(
            f"There are no movers: each of the {counts.workers:,} workers has one firm, so firm "
            "effects cannot be told from worker effects. Use more periods, and check that worker "
            "ids follow people from firm to firm."
        )
    hold_network(job, _most_units(job, unit), counts.firms)
    movers, rows = fetch_movers(job, records, unit)
    stayers = job.gateway.arrays("panel/network.stayer_counts")
    return Network(movers, rows, stayers["rows"], stayers["workers"], stayers["single_rows"])


def hold_network(job: Job, units: int, firms: int) -> None:
    """A refusal names enough for the fit too, though the sample may turn out to need less."""
    resources, needed = job.resources, network_bytes(units, firms)
    if needed > resources.room:
        needed = fit_bytes(units, firms, resources.threads, blocks=resources.threads)
    resources.hold(needed, f"for the network of {firms:,} firms")


def _most_units(job: Job, unit: str) -> int:
    """The movers' rows are a bound on their units, which are counted only if memory is short."""
    (units,) = job.gateway.row("panel/network.mover_rows")
    if unit != "observation" and network_bytes(units, 0) > job.resources.room / 2:
        key = Sql(", spell" if unit == "spell" else "")
        (units,) = job.gateway.row("panel/network.count_units", unit_key=key)
    return int(units)


def fetch_movers(job: Job, records: Records, unit: str) -> tuple[Movers, Integers]:
    """Number the movers, and fetch their units and their numbers of rows.

    The unit `ordered_match` takes the matches that `Records.order_matches` has already made.
    """
    job.progress.show("collecting the movers")
    gateway = job.gateway
    if unit == "ordered_match":
        units = gateway.arrays("panel/moves.match_units")
    elif unit == "observation":
        gateway.table("movers", "panel/network.movers")
        order = [name for name in records.columns if name not in ("worker", "firm")]
        key = following(identifier("record", name) for name in order)
        units = gateway.arrays("panel/network.rows_as_units", unit_key=key)
    else:
        gateway.table("movers", "panel/network.movers")
        key = Sql(", spell" if unit == "spell" else "")
        units = gateway.arrays("panel/network.units", unit_key=key)
    start = np.append(0, np.cumsum(np.bincount(units["mover"])))
    outcome = units["total"] / units["weight"]
    within = np.maximum(units["squares"] - outcome * units["total"], 0)
    movers = Movers(start, units["firm"], units["weight"], outcome, within)
    return movers, np.add.reduceat(units["rows"], start[:-1], dtype=np.int64)


def select_sample(
    job: Job, records: Records, network: Network, sample: str, sets: Sets | None = None
) -> Subset:
    """Apply the rules of `sample`, count what they leave, and name the result for later steps."""
    leave_out = sample == "leave_out"
    sets = sets or network.sets(job, prune=leave_out)
    connected = network.counts(sets.connected)
    records.steps.append(("connected set", connected))
    if leave_out:
        if sets.leave_out.firms.sum() < 2:
            raise _nothing_left(network, sets.connected, connected)
        records.steps.append(("leave-out set", network.counts(sets.leave_out)))
        records.steps.append(("two rows or more", network.counts(sets.leave_out, True)))
    name_sample(job, sets.leave_out, fewest_rows=2 if leave_out else 1)
    return sets.leave_out


def narrow_to_sample(job: Job, records: Records, sample: str) -> tuple[Movers, Subset]:
    """Leave only a sample in `records`, `firms` and, if there is a period, `moves`.

    Returns its movers' matches, and which of the numbered firms and movers it holds.
    """
    gateway, has_period = job.gateway, "period" in records.columns
    if has_period:
        records.order_matches()
    network = fetch_network(job, records, "ordered_match" if has_period else "match")
    if sample != "all":
        # Pruning uses one thread, so DuckDB lists the moves meanwhile.
        pruning = job.threads.start(lambda: network.sets(job, prune=sample == "leave_out"))
    if has_period:
        gateway.table("moves", "panel/moves.moves")
    movers, kept = network.movers, np.ones(records.counts.movers, np.bool_)
    if sample != "all":
        subset = select_sample(job, records, network, sample, pruning.result())
        movers, kept = movers.restrict(subset), subset.movers
        gateway.run("panel/records.keep_members")
        gateway.table("firms", "panel/network.renumbered_firms")
        if has_period:
            gateway.table("moves", "panel/moves.in_sample")
    subset = Subset(np.ones(records.counts.firms, np.bool_), kept)
    name_sample(job, subset, fewest_rows=2 if sample == "leave_out" else 1)
    return movers, subset


def name_sample(job: Job, subset: Subset, fewest_rows: int) -> None:
    """Define `kept_firms`, `kept_movers`, `members` and `fewest_rows`, which a stayer needs."""
    gateway = job.gateway
    gateway.load("kept_firms", {"firm_number": np.flatnonzero(subset.firms).astype(np.int32)})
    gateway.load("kept_movers", {"mover_number": np.flatnonzero(subset.movers).astype(np.int32)})
    gateway.names["fewest_rows"] = fewest_rows
    gateway.view("members", "panel/network.members")


def _nothing_left(network: Network, connected: Subset, counts: Counts) -> SampleError:
    movers = network.movers.restrict(connected)
    worker = np.repeat(np.arange(counts.movers), np.diff(movers.start))
    matches = len(np.unique(worker * counts.firms + movers.firm))
    if matches == counts.firms + counts.movers - 1:
        cause = "form a tree: each mover is the only link between two parts of it"
    else:
        cause = "depend on single movers: only one firm is left after pruning those"
    return SampleError(
        f"The leave-out set is empty. The {counts.firms:,} connected firms and their "
        f"{counts.movers:,} movers {cause}. Use more periods or a larger region, or "
        "sample='connected' for estimates without the leave-out correction."
    )
