"""`describe`: the size, mobility and variance of the full, connected and leave-out sets."""

from dataclasses import replace

from ...declare import declare
from ...declare.options import Connection, Data, Firm, Name, Outcome, Period, Worker
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields
from ...panel.records import Counts, Records
from ...results.tables import NESTED_SAMPLES, SAMPLE, Column, Result, Table
from ...sql import Sql

DESCRIPTION = Table(
    "description",
    "The full, connected and leave-out sets, as in Table 1 of Bonhomme et al. (2022).",
    [
        Column("sample", "VARCHAR", "full, connected or leave_out."),
        Column("rows", "BIGINT", "Its rows."),
        Column("workers", "BIGINT", "Its workers."),
        Column("firms", "BIGINT", "Its firms."),
        Column("movers", "BIGINT", "Its workers who have more than one firm."),
        Column("movers_per_firm", "DOUBLE", "The mean over firms of the movers who worked there."),
        Column("movers_per_firm_p10", "BIGINT", "Their 10th percentile, weighted by workers."),
        Column("movers_per_firm_p50", "BIGINT", "Their median, weighted by workers."),
        Column("movers_per_firm_p90", "BIGINT", "Their 90th percentile, weighted by workers."),
        Column("mean_outcome", "DOUBLE", "The mean of the outcome over rows."),
        Column("var_outcome", "DOUBLE", "The variance of the outcome over rows."),
        Column("between_firm_share", "DOUBLE", "The part of it that is between firms' means."),
    ],
    level="aggregate",
    cells=replace(NESTED_SAMPLES, blank=tuple(f"movers_per_firm_p{p}" for p in (10, 50, 90))),
)


# The last step of `sample` would give away the counts of a suppressed row of the description.
@declare(DESCRIPTION, replace(SAMPLE, cells=None))
def describe(
    job: Job,
    data: Data,
    *,
    worker: Worker = "worker",
    firm: Firm = "firm",
    period: Period = "period",
    outcome: Outcome = "outcome",
    name: Name = "describe",
    con: Connection = None,
) -> Result:
    """Describe the records before estimation: how many there are, and how well firms connect.

    The connected and leave-out sets are the samples that akm would use. A set that does not
    exist has a row of zero counts.
    """
    job.start_loading_kernels()
    source = open_source(job, data)
    fields = read_fields(job, source, worker=worker, firm=firm, period=period, outcome=outcome)
    records, gateway = Records(job, source, fields), job.gateway

    from ...panel.network import fetch_network, name_sample

    def row(sample: str, counts: Counts, in_set: Sql) -> tuple[object, ...]:
        return (sample, *counts, *gateway.row("studies/describe.statistics", in_set=in_set))

    full = records.counts
    network = fetch_network(job, records) if full.movers else None
    if network is None:
        gateway.table("movers", "panel/network.movers")
    gateway.table("matches", "studies/describe.matches")
    rows = [row("full", full, Sql("true"))]
    sets = network.sets(job, prune=True) if network else None
    for sample, fewest_rows in (("connected", 1), ("leave_out", 2)):
        subset = getattr(sets, sample, None)
        if network is None or subset is None or subset.firms.sum() < 2:
            job.warn(f"There is no {sample} set: too few workers move between these firms.")
            rows.append((sample, 0, 0, 0, 0, *[None] * 7))
            continue
        name_sample(job, subset, fewest_rows)
        counts = network.counts(subset, without_single_rows=fewest_rows > 1)
        rows.append(row(sample, counts, gateway.sql("studies/describe.is_member")))
    return Result(
        {"description": DESCRIPTION.of_rows(rows), "sample": records.sample_table()}, full
    )
