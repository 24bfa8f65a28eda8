"""`describe`: the size, mobility and variance of the full, connected and leave-out sets."""

from dataclasses import replace

from ...declare import declare, options
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.panel import Counts
from ...panel.records import read_panel
from ...results.tables import SAMPLE, Result
from ...sql import Sql, render
from .summary import DESCRIBED
from .tables import DESCRIPTION


# The last step of `sample` would give away the counts of a suppressed row of the description.
@declare(DESCRIPTION, replace(SAMPLE, cells=None), display=DESCRIBED)
def describe(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: options.Firm = "firm",
    period: options.Period = "period",
    outcome: options.Outcome = "outcome",
    controls: options.Controls = (),
    fixed_effects: options.FixedEffects = (),
    keep: options.Keep = None,
    main_job: options.MainJob = None,
    top_code: options.TopCode = None,
    name: options.Name = "describe",
    con: options.Connection = None,
) -> Result:
    """Describe the records before estimation: how many there are, and how well firms connect.

    The connected and leave-out sets are the samples that akm would use. A set that does not
    exist has a row of zero counts.
    """
    job.start_loading_kernels()
    panel, gateway = read_panel(job, open_source(job, data)), job.gateway

    from ...panel.controls import net_panel
    from ...panel.network import fetch_network, within

    panel = net_panel(job, panel)
    movers = gateway.table("panel/network.movers", panel)
    network = fetch_network(job, panel, movers=movers) if panel.counts.movers else None
    matches = gateway.table("studies/describe.matches", panel, movers=movers)

    def row(sample: str, counts: Counts, in_set: Sql) -> tuple[object, ...]:
        found = gateway.row("studies/describe.statistics", panel, matches=matches, in_set=in_set)
        return (sample, *counts, *found)

    rows = [row("full", panel.counts, Sql("true"))]
    sets = network.sets(job, prune=True) if network else None
    for sample, fewest_rows in (("connected", 1), ("leave_out", 2)):
        subset = getattr(sets, sample, None)
        if network is None or subset is None or subset.firms.sum() < 2:
            job.warn(f"There is no {sample} set: too few workers move between these firms.")
            rows.append((sample, 0, 0, 0, 0, *[None] * 7))
            continue
        chosen = within(job, panel, network, subset, fewest_rows)
        counts = network.counts(subset, without_single_rows=fewest_rows > 1)
        rows.append(row(sample, counts, render("studies/describe.is_member", chosen)))
    return panel.result({"description": DESCRIPTION.of_rows(rows)})
