"""`event_study`: mean outcomes around a move, by the pay of the firms left and joined."""

from typing import Annotated

from ...declare import declare
from ...declare.options import Bins, Connection, Data, Firm, Help, Name, Outcome, Period, Worker
from ...errors import TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields
from ...panel.records import Records
from ...results.store import Store
from ...results.tables import PARAMETERS, SAMPLE, Cells, Column, Result, Table
from ...sql import Sql

EVENT_STUDY = Table(
    "event_study",
    "The mean outcome of movers in each period around their move.",
    [
        Column("origin", "INTEGER", "The pay group of the firm left; 1 pays least."),
        Column("destination", "INTEGER", "The pay group of the firm joined."),
        Column(
            "event_time", "INTEGER", "0 is the first period at the new firm, -1 the one before."
        ),
        Column("mean", "DOUBLE", "The mean outcome."),
        Column("std_error", "DOUBLE", "Its standard error, taking moves as independent."),
        Column("moves", "BIGINT", "The moves in the cell, the same at each event time."),
        Column("workers", "BIGINT", "The workers who made them."),
        Column("firms", "BIGINT", "The firms left or the firms joined, whichever are fewer."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)


@declare(EVENT_STUDY, SAMPLE, PARAMETERS)
def event_study(
    job: Job,
    data: Data,
    *,
    worker: Worker = "worker",
    firm: Firm = "firm",
    period: Period = "period",
    outcome: Outcome = "outcome",
    fit: Annotated[
        str | None,
        Help("A stored fit whose firm effects rank the firms. By default their stayers' pay does."),
    ] = None,
    bins: Bins = 4,
    before: Annotated[
        int, Help("The consecutive periods needed, and shown, at the old firm.", minimum=1)
    ] = 2,
    after: Annotated[
        int, Help("The consecutive periods needed, and shown, at the new firm.", minimum=1)
    ] = 2,
    name: Name = "event_study",
    con: Connection = None,
) -> Result:
    """Follow mean outcomes around a move, by the pay group of the origin and the destination.

    If effects are additive and mobility is exogenous, profiles are flat on both sides of a move,
    and opposite moves give opposite changes.
    """
    gateway = job.gateway
    effects = None if fit is None else _firm_effects(job, fit)
    source = open_source(job, data)
    fields = read_fields(job, source, worker=worker, firm=firm, period=period, outcome=outcome)
    records = Records(job, source, fields)
    records.place_periods("event_study")
    if effects is not None:
        records.require_same_firms(effects, "fit")

    job.progress.show("following the movers")
    ranking = "coworker_pay" if effects is None else "fitted_pay"
    pay = gateway.sql(f"studies/event_study.{ranking}", effects=effects)
    gateway.names |= {"before": before, "after": after}
    gateway.table("firm_groups", "studies/event_study.firm_groups", bins=bins, pay=pay)
    gateway.view("mover_rows", "studies/event_study.mover_rows")
    gateway.table("runs", "studies/event_study.runs", records=gateway.names["mover_rows"])
    gateway.table("moves", "studies/event_study.moves", rows=gateway.names["runs"])
    moves, long_enough, used = gateway.row("studies/event_study.counts")
    if not long_enough:
        raise TwowayError(
            f"None of the {moves:,} moves has {before} consecutive periods before it and {after} "
            "after it, with no gap. Lower before and after. If the data skip periods by design, "
            "give as period an expression that numbers them 1, 2, 3."
        )
    if not used:
        lack = "stayers, whose pay ranks them" if fit is None else f"an effect in the fit {fit!r}"
        raise TwowayError(
            f"None of the {long_enough:,} moves is between two firms that have {lack}. Rank the "
            "firms by a fit of these records, with the option fit."
        )
    counts = {"moves": moves, "moves_long_enough": long_enough, "moves_used": used}
    tables = {
        "event_study": gateway.sql("studies/event_study.means"),
        "sample": records.sample_table(),
        "parameters": PARAMETERS.of_rows([(*item, None) for item in counts.items()]),
    }
    return Result(tables, records.counts)


def _firm_effects(job: Job, fit: str) -> Sql:
    tables = Store(job.gateway).find(fit).tables
    if "firm_effects" not in tables or "subsamples" in tables:
        raise TwowayError(
            f"The fit {fit!r} does not have one effect for each firm. Name a fit of akm made "
            "without group_by and rolling."
        )
    return tables["firm_effects"]
