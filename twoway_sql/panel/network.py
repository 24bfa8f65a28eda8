"""The network that movers make between firms, and the sample rules that act on it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ..errors import SampleError
from ..jobs.job import Job
from ..sql import Sql, following, identifier
from ..udfs.jit import Integers
from ..udfs.panel.design import Movers, components
from ..udfs.panel.memory import fewest_blocks, fit_bytes, network_bytes
from ..udfs.panel.pruning import Sets, Subset, find_sets
from .cautions import warn_of_single_rows
from .panel import Counts, Panel
from .periods import with_calendar
from .records import apply_rule

# A dropped set that is this part of the kept one gets a warning.
_LARGE_SET = 0.1


@dataclass(frozen=True)
class Network:
    """All movers' units, each mover's rows, and by firm the stayers' rows and numbers.

    numbers: the table of the movers' numbers.
    single_rows: (firms,) the stayers who have one row.
    """

    numbers: Sql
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


@dataclass(frozen=True, kw_only=True)
class Sample(Panel):
    """A panel in which a set of firms is chosen. Its tables hold the others until `narrow`.

    movers: each mover with their `mover_number`.
    subset: which of the numbered firms and movers are in the set. `kept_firms` and `kept_movers`
        list them, and a stayer also needs `fewest_rows`.
    units: those of the set's movers, with its firms numbered from zero.
    moves: its pairs of consecutive spells, if `choose_with_moves` made it and it has periods.
    is_narrow: whether `narrow` has made it.
    """

    movers: Sql
    subset: Subset
    kept_firms: Sql
    kept_movers: Sql
    fewest_rows: int
    units: Movers
    moves: Sql | None = None
    is_narrow: bool = False


def choose_set(job: Job, panel: Panel, sample: str, unit: str = "match") -> Sample:
    """Apply the rules of the option `sample`, and count what they leave."""
    panel = _long_careers(job, panel)
    network = fetch_network(job, panel, unit)
    return _chosen(job, panel, network, sample, network.sets(job, prune=sample == "leave_out"))


def choose_with_moves(job: Job, panel: Panel, sample: str) -> Sample:
    """A narrowed sample whose units are its matches in the order of time."""
    gateway, matches, moves, panel = job.gateway, None, None, _long_careers(job, panel)
    _require_movers(panel.counts)
    movers = gateway.table("panel/network.movers", panel)
    if "period" in panel.columns:
        panel = with_calendar(job, panel, "following moves")
        job.progress.show("following the movers")
        matches = gateway.table("panel/moves.matches", panel, movers=movers)
    network = fetch_network(job, panel, movers=movers, matches=matches)
    if sample != "all":
        # Pruning uses one thread, so DuckDB lists the moves meanwhile.
        pruning = job.threads.start(lambda: network.sets(job, prune=sample == "leave_out"))
    if matches:
        moves = gateway.table("panel/moves.moves", panel, movers=movers, matches=matches)
    if sample == "all":
        whole = Subset(*(np.ones(count, np.bool_) for count in panel.counts[2:]))
        return replace(within(job, panel, network, whole, 1), moves=moves)
    chosen = narrow(job, _chosen(job, panel, network, sample, pruning.result()))
    if moves:
        chosen = replace(chosen, moves=gateway.table("panel/moves.in_sample", chosen, moves=moves))
    gateway.drop(matches, moves)
    return chosen


def narrow(job: Job, sample: Sample, as_query: bool = False) -> Sample:
    """Delete the rows outside the set, and number its firms from zero.

    `as_query` spares numbered records the deleting, for a caller who only reads them once.
    """
    gateway, count = job.gateway, sample.counts.firms
    if sample.numbered:
        records = sample.numbered.narrow(sample.subset, sample.fewest_rows, as_query)
        sample = replace(sample, records=records)
    else:
        with gateway.backend.uncounted():
            gateway.run("panel/records.keep_members", sample)
    firms = gateway.table("panel/network.renumbered_firms", sample)
    gateway.drop(sample.firms, sample.kept_firms, sample.match_sums)
    subset = Subset(np.ones(count, np.bool_), sample.subset.movers)
    kept_firms = gateway.load(firm_number=np.arange(count, dtype=np.int32))
    sample = replace(sample, match_sums=None, is_narrow=True)
    return replace(sample, firms=firms, subset=subset, kept_firms=kept_firms)


def fetch_network(
    job: Job,
    panel: Panel,
    unit: str = "match",
    movers: Sql | None = None,
    matches: Sql | None = None,
) -> Network:
    """`movers` and their ordered `matches` are used if they have been made already."""
    _require_movers(panel.counts)
    hold_network(job, _most_units(job, panel, unit), panel.counts.firms)
    if panel.numbered:
        movers, stayers = panel.numbered.movers(), panel.numbered.stayer_counts()
    else:
        movers = movers or job.gateway.table("panel/network.movers", panel)
        stayers = job.gateway.arrays("panel/network.stayer_counts", panel)
    units, rows = fetch_units(job, panel, movers, unit, matches)
    return Network(movers, units, rows, stayers["rows"], stayers["workers"], stayers["single_rows"])


def _require_movers(counts: Counts) -> None:
    if not counts.rows:
        raise SampleError("It has no rows.")
    if not counts.movers:
        raise SampleError(
            f"There are no movers: each of the {counts.workers:,} workers has one firm, so firm "
            "effects cannot be told from worker effects. Use more periods, and check that worker "
            "ids follow people from firm to firm."
        )


def hold_network(job: Job, units: int, firms: int) -> None:
    """A refusal names enough for the fit too, though the sample may turn out to need less."""
    resources, needed = job.resources, network_bytes(units, firms)
    if needed > resources.room:
        needed = fit_bytes(units, firms, resources.threads, blocks=fewest_blocks(resources.threads))
    resources.hold(needed, f"for the network of {firms:,} firms")


def unit_key(unit: str) -> Sql:
    """What a unit has beside its worker and its firm."""
    return Sql(", spell" if unit == "spell" else "")


def _most_units(job: Job, panel: Panel, unit: str) -> int:
    """The movers' rows are a bound on their units, which are counted only if memory is short."""
    (units,) = job.gateway.row("panel/network.mover_rows", panel)
    if unit != "observation" and network_bytes(units, 0) > job.resources.room / 2:
        (units,) = job.gateway.row("panel/network.count_units", panel, unit_key=unit_key(unit))
    return int(units)


def fetch_units(
    job: Job, panel: Panel, movers: Sql, unit: str, matches: Sql | None = None
) -> tuple[Movers, Integers]:
    """The units of these numbered movers, and each mover's number of rows."""
    job.progress.show("collecting the movers")
    gateway = job.gateway
    if not panel.counts.movers:
        none, nothing = np.empty(0, np.int32), np.empty(0)
        return Movers(np.zeros(1, np.int64), none, nothing, nothing, nothing), none
    if matches:
        units = gateway.arrays("panel/moves.match_units", matches=matches)
    elif unit == "observation":
        order = [name for name in panel.columns if name not in ("worker", "firm")]
        key = following(identifier("record", name) for name in order)
        units = gateway.arrays("panel/network.rows_as_units", panel, movers=movers, unit_key=key)
    elif unit == "match" and panel.numbered:
        units, panel.numbered.units = panel.numbered.units, {}
    elif unit == "match" and panel.match_sums:
        units = gateway.arrays("panel/network.matches_as_units", panel, movers=movers)
    else:
        units = gateway.arrays("panel/network.units", panel, movers=movers, unit_key=unit_key(unit))
    start = np.append(0, np.flatnonzero(np.diff(units["mover"], append=-1)) + 1)
    outcome = units["total"] / units["weight"]
    squares = np.maximum(units["squares"] - outcome * units["total"], 0)
    found = Movers(start, units["firm"], units["weight"], outcome, squares)
    return found, np.add.reduceat(units["rows"], start[:-1], dtype=np.int64)


def _chosen(job: Job, panel: Panel, network: Network, sample: str, sets: Sets) -> Sample:
    fewest_rows = job.options.get("min_rows") or (2 if sample == "leave_out" else 1)
    rest = panel.counts.rows
    panel = panel.after("connected set", network.counts(sets.connected))
    if rest - panel.counts.rows > _LARGE_SET * panel.counts.rows:
        _warn_of_second_set(job, network, sets.connected)
    if sample == "leave_out":
        if sets.leave_out.firms.sum() < 2:
            raise _nothing_left(network, sets.connected, panel.counts)
        panel = panel.after("leave-out set", network.counts(sets.leave_out))
    if fewest_rows == 2:
        panel = panel.after("two rows or more", network.counts(sets.leave_out, True))
        if "min_rows" in job.options and not job.options["min_rows"]:
            warn_of_single_rows(job, panel)
    return within(job, panel, network, sets.leave_out, fewest_rows)


def _long_careers(job: Job, panel: Panel) -> Panel:
    """A worker with one row links no firms, so that rule can wait. Longer ones must come first."""
    if (fewest := job.options.get("min_rows") or 0) <= 2:
        return panel
    rule, step = f"{fewest} rows or more", "panel/records.drop_short_careers"
    if rule in dict(panel.steps):
        return panel
    panel = apply_rule(job, panel, rule, step, fewest=fewest)
    if not panel.counts.rows:
        raise SampleError(f"No worker has min_rows={fewest} rows. Lower it.")
    return panel


def _warn_of_second_set(job: Job, network: Network, connected: Subset) -> None:
    movers, others = network.movers, ~connected.movers
    if not others.any():
        return
    rest = movers.restrict(Subset(np.ones_like(connected.firms), others))
    sets = components(rest, len(connected.firms))
    home = sets[rest.firm[rest.start[:-1]]]
    firms = sets == np.bincount(home, network.mover_rows[others]).argmax()
    kept = network.counts(connected)
    second = network.counts(Subset(firms, firms[movers.firm[movers.start[:-1]]]))
    if second.rows > _LARGE_SET * kept.rows and second.movers > _LARGE_SET * kept.movers:
        job.warn(
            f"A second large connected set, with {second.firms:,} firms and {second.rows:,} rows, "
            f"is dropped: no mover links it to the {kept.firms:,} firms that are kept. That "
            "happens when firm includes a trait of workers, or with separate regions. Fit each "
            "apart, with group_by."
        )


def everyone(job: Job, panel: Panel) -> Sample:
    """The sample of all rows, with or without movers."""
    movers = job.gateway.table("panel/network.movers", panel)
    units, rows = fetch_units(job, panel, movers, "match")
    subset = Subset(*(np.ones(count, np.bool_) for count in panel.counts[2:]))
    return within(job, panel, Network(movers, units, rows, rows, rows, rows), subset, 1)


def within(job: Job, panel: Panel, network: Network, subset: Subset, fewest_rows: int) -> Sample:
    """The sample of a set of the network's firms and movers."""
    firms, movers = (np.flatnonzero(m).astype(np.int32) for m in (subset.firms, subset.movers))
    return Sample(
        **{field.name: getattr(panel, field.name) for field in fields(Panel)},
        movers=network.numbers,
        subset=subset,
        kept_firms=job.gateway.load(firm_number=firms),
        kept_movers=job.gateway.load(mover_number=movers),
        fewest_rows=fewest_rows,
        units=network.movers.restrict(subset),
    )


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
