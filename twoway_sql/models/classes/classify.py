"""`classify`: firm classes, by k-means on the firms' distributions of the outcome."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, MAX_CLASSES, POINTS, STARTS, Help
from ...errors import TwowayError
from ...inputs.columns import Columns
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.checks import is_usable
from ...panel.fields import read_field, read_fields
from ...panel.panel import Panel
from ...panel.periods import keep_periods, with_calendar
from ...panel.records import apply_rule, read_panel
from ...results.tables import (
    FIRM_CLASSES,
    PARAMETERS,
    SAMPLE,
    Result,
)
from ...sql import Sql, render
from .covariates import CLASS_COVARIATES, Covariates, class_covariates, covariate_fields
from .summary import DISPLAY
from .tables import CLASS_DESCRIPTION, CLASS_MOVES, OBJECTIVES


@declare(
    CLASS_DESCRIPTION,
    FIRM_CLASSES,
    CLASS_MOVES,
    OBJECTIVES,
    PARAMETERS,
    SAMPLE,
    CLASS_COVARIATES,
    display=DISPLAY,
)
def classify(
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
    classes: Annotated[
        Sequence[int],
        Help(
            "The number of classes. With a list, the first is used, and each gets an objective.",
            minimum=1,
            maximum=MAX_CLASSES,
        ),
    ] = (CLASSES,),
    periods: options.Periods = (),
    moments: Annotated[
        Literal["cdf", "mean"], Help("What describes a firm's outcomes: their cdf or their mean.")
    ] = "cdf",
    points: Annotated[
        int, Help("The quantiles at which each cdf is taken.", minimum=1, maximum=200)
    ] = POINTS,
    firm_columns: Annotated[
        Sequence[str], Help("Numeric columns or expressions whose firm means also count.")
    ] = (),
    stayers_only: Annotated[
        bool, Help("Whether to describe firms by their stayers alone.")
    ] = False,
    given: Annotated[
        str | None, Help("A column or expression, such as the industry, to use instead of k-means.")
    ] = None,
    covariates: Covariates = (),
    starts: options.Starts = STARTS,
    seed: options.Seed = 0,
    name: options.Name = "classify",
    con: options.Connection = None,
) -> Result:
    """Group firms into classes with similar distributions of the outcome.

    Other estimators take this fit's name as their option classes.
    """
    if not classes:
        raise TwowayError("classes is an empty list. Give a number of classes, or several.")
    job.start_loading_kernels()
    gateway, source = job.gateway, open_source(job, data)
    fields, columns = read_fields(job, source), Columns(job, source)
    extras = {
        f"extra_{i}": read_field(columns, "firm_columns", text, numeric=True, of_firm=True)
        for i, text in enumerate(firm_columns)
    }
    fields |= extras
    if given is not None:
        fields["given"] = read_field(columns, "given", given, of_firm=True)
    panel = read_panel(job, source, fields | covariate_fields(job, source))

    from ...panel.controls import net_panel

    panel = net_panel(job, panel)
    if periods:
        panel = keep_periods(job, panel, periods)
    moves = None
    if "period" in panel.columns:
        panel = with_calendar(job, panel, "following moves")
        moves = _moves_by_id(job, panel)
    if stayers_only:
        panel = apply_rule(job, panel, "stayers", "classes/moments.drop_movers")
        if not panel.counts.rows:
            raise TwowayError("Every worker moves, so stayers_only leaves no rows. Turn it off.")
    for column, field in fields.items():
        if column in (*extras, "given"):
            step, known = "classes/moments.drop_firms_without", is_usable(column, field)
            panel = apply_rule(job, panel, f"firm has {field.label}", step, known=known)
            if not panel.counts.rows:
                raise TwowayError(f"{field.label} is missing in every row. Check that column.")

    from ...udfs.classes.kmeans import Clustering, Points
    from .assignment import by_pay, cluster, firm_moments

    found = firm_moments(job, panel, points, moments == "cdf", list(extras))
    firms, named = Points(found.values, found.rows), None
    if given is None:
        clusterings = [cluster(job, firms, k, starts, seed) for k in dict.fromkeys(classes)]
    else:
        named = gateway.table("classes/moments.given", panel)
        labels = gateway.arrays("classes/moments.given_numbers", given=named)["given_number"]
        if labels.max() >= MAX_CLASSES:
            raise TwowayError(f"given has more than {MAX_CLASSES:,} values. Use coarser groups.")
        clusterings = [Clustering(labels, firms.objective(labels))]
    total = firms.variance
    objectives = [
        (int(c.labels.max()) + 1, c.objective, 1 - c.objective / total if total else None)
        for c in clusterings
    ]
    chosen = {"classes": by_pay(clusterings[0].labels, found).load(job)}
    names = render(
        f"classes/description.{'given' if named else 'no'}_labels", given=named, **chosen
    )
    scalars = [("objective", clusterings[0].objective, None)]
    scalars += [("times_found", clusterings[0].found, None)] * (given is None)
    tables = {
        "firm_classes": render("classes/moments.firm_classes", panel, **chosen),
        "classes": render("classes/description.classes", panel, labels=names, **chosen),
        "objectives": OBJECTIVES.of_rows(sorted(objectives)),
        "parameters": PARAMETERS.of_rows(scalars),
    }
    tables |= class_covariates(job, panel, chosen["classes"])
    if moves:
        tables["class_moves"] = render(
            "classes/description.class_moves", panel, named_moves=moves, **chosen
        )
    return panel.result(tables, all(c.converged for c in clusterings))


def _moves_by_id(job: Job, panel: Panel) -> Sql:
    gateway = job.gateway
    job.progress.show("following the movers")
    movers = gateway.table("panel/network.movers", panel)
    matches = gateway.table("panel/moves.matches", panel, movers=movers)
    moves = gateway.table("panel/moves.moves", panel, movers=movers, matches=matches)
    return gateway.table("classes/description.named_moves", panel, moves=moves)
