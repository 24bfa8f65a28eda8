"""`gaps`: how much of the gap between two groups is due to workers, and how much to firms."""

from functools import partial
from typing import Annotated

from ...declare import declare, options
from ...declare.options import Help
from ...errors import TwowayError
from ...inputs.columns import Columns
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_field, read_fields
from ...panel.records import read_panel
from ...panel.subsamples import fit_each
from ...results.tables import COEFFICIENTS, SAMPLE, SUBSAMPLES, Result, of_each_sample
from . import options as shared
from .summary import GAPS_DISPLAY
from .tables import CORRELATIONS, GAPS, TRAIT_FIRM_EFFECTS


@declare(
    GAPS,
    CORRELATIONS,
    TRAIT_FIRM_EFFECTS,
    *of_each_sample(SAMPLE, COEFFICIENTS),
    SUBSAMPLES,
    display=GAPS_DISPLAY,
)
def gaps(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: options.Firm = "firm",
    period: options.Period = "period",
    outcome: options.Outcome = "outcome",
    trait: Annotated[
        str | None, Help("The column or expression whose values are compared. It must be given.")
    ] = None,
    reference: Annotated[
        str | float | None,
        Help("The value of the trait that the others are compared with. By default the lowest."),
    ] = None,
    baseline: Annotated[
        str | None,
        Help(
            "A condition that marks the firms taken to pay no premium. With it, each value of the "
            "trait gets firm effects of its own."
        ),
    ] = None,
    controls: options.Controls = (),
    fixed_effects: options.FixedEffects = (),
    keep: options.Keep = None,
    main_job: options.MainJob = None,
    top_code: options.TopCode = None,
    min_rows: options.MinRows = None,
    weights: options.Weights = None,
    leverages: shared.Leverages = "auto",
    draws: shared.Draws = None,
    group_by: options.GroupBy = (),
    rolling: options.Rolling = None,
    seed: options.Seed = 0,
    name: options.Name = "gaps",
    con: options.Connection = None,
) -> Result:
    """Split the gap in mean outcomes between groups into workers, firms and controls.

    With a baseline, the part of firms splits further into sorting and bargaining (Card, Cardoso
    and Kline, 2016).
    """
    shared.check_accuracy(leverages, draws)
    if not trait:
        raise TwowayError("gaps needs trait: the column whose values are compared, such as sex.")
    job.start_loading_kernels()
    source = open_source(job, data)
    fields, columns = read_fields(job, source), Columns(job, source)
    fields["trait"] = read_field(columns, "trait", trait, of_firm=True)
    if baseline:
        fields["baseline"] = read_field(columns, "baseline", baseline, numeric=True, of_firm=True)
    panel = read_panel(job, source, fields)

    from .premiums import compare_premiums, require_condition
    from .traits import compare_groups, read_trait

    levels = read_trait(job, panel)
    if baseline:
        require_condition(job, panel)
    compare = compare_premiums if baseline else compare_groups
    return fit_each(job, panel, len(group_by), rolling, partial(compare, job, levels))
