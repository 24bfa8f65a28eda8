"""`event_study`: mean outcomes around a move, by the pay of the firms left and joined."""

from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import Help
from ...errors import TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.periods import with_calendar
from ...panel.records import read_panel, require_same_firms
from ...results.store import Store
from ...results.tables import PARAMETERS, SAMPLE, Result
from ...sql import Sql, render, subquery
from .summary import DISPLAY
from .tables import EVENT_STUDY


@declare(EVENT_STUDY, SAMPLE, PARAMETERS, display=DISPLAY)
def event_study(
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
    fit: Annotated[
        str | None,
        Help("A stored fit whose firm effects rank the firms, in place of rank_by."),
    ] = None,
    rank_by: Annotated[
        Literal["stayers", "coworkers"],
        Help(
            "Whose mean outcome ranks a job: the firm's stayers' over all periods, or the mover's "
            "coworkers' in the periods just before and after the move."
        ),
    ] = "stayers",
    bins: options.Bins = 4,
    before: Annotated[
        int, Help("The consecutive periods needed, and shown, at the old firm.", minimum=1)
    ] = 2,
    after: Annotated[
        int, Help("The consecutive periods needed, and shown, at the new firm.", minimum=1)
    ] = 2,
    name: options.Name = "event_study",
    con: options.Connection = None,
) -> Result:
    """Follow mean outcomes around a move, by the pay group of the origin and the destination.

    If effects are additive and mobility is exogenous, profiles are flat on both sides of a move,
    and opposite moves give opposite changes.
    """
    if fit is not None and rank_by != "stayers":
        raise TwowayError(f"Both fit and rank_by={rank_by!r} would rank the firms. Leave one out.")
    gateway = job.gateway
    effects = None if fit is None else _firm_effects(job, fit)
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "event_study")
    if panel.terms:
        from ...panel.controls import net_panel

        panel = net_panel(job, panel)
    if effects is not None:
        require_same_firms(job, panel, effects, "fit")

    job.progress.show("following the movers")
    mover_rows = subquery("studies/event_study.mover_rows", panel)
    runs = gateway.table("studies/event_study.runs", panel, records=mover_rows)
    window = {"before": before, "after": after}
    if rank_by == "coworkers":
        groups = gateway.table("studies/event_study.job_groups", panel, bins=bins)
        events = gateway.table(
            "studies/event_study.moves_by_job", rows=runs, groups=groups, **window
        )
    else:
        ranking = "stayer_pay" if effects is None else "fitted_pay"
        pay = render(f"studies/event_study.{ranking}", panel, effects=effects)
        groups = gateway.table("studies/event_study.firm_groups", panel, bins=bins, pay=pay)
        events = gateway.table(
            "studies/event_study.moves_by_firm", rows=runs, groups=groups, **window
        )
    moves, long_enough, used = gateway.row("studies/event_study.counts", moves=events)
    if not long_enough:
        raise TwowayError(
            f"None of the {moves:,} moves has {before} consecutive periods before it and {after} "
            "after it, with no gap. Lower before and after. If the data skip periods by design, "
            "give as period an expression that numbers them 1, 2, 3."
        )
    if not used:
        lack = (
            f"{rank_by}, whose pay ranks them" if fit is None else f"an effect in the fit {fit!r}"
        )
        raise TwowayError(
            f"None of the {long_enough:,} moves is between two firms that have {lack}. Rank the "
            "firms in another way: see the options rank_by and fit."
        )
    counts = {"moves": moves, "moves_long_enough": long_enough, "moves_used": used}
    tables = {
        "event_study": render("studies/event_study.means", moves=events, runs=runs, **window),
        "parameters": PARAMETERS.of_rows([(*item, None) for item in counts.items()]),
    }
    return panel.result(tables)


def _firm_effects(job: Job, fit: str) -> Sql:
    tables = Store(job.gateway).find(fit).tables
    columns = job.gateway.columns(tables["firm_effects"]) if "firm_effects" in tables else {}
    if not columns or {"subsample", "trait_value", "block"} & columns.keys():
        raise TwowayError(
            f"The fit {fit!r} does not have one effect for each firm. Name a fit of akm made "
            "without group_by and rolling."
        )
    return tables["firm_effects"]
