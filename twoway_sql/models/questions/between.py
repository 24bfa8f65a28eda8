"""`between`: each component of the variance, between and within groups such as firms."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

from ...declare import declare, options
from ...declare.options import Help
from ...errors import TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields, read_id
from ...panel.records import read_panel
from ...panel.subsamples import fit_each
from ...results.tables import (
    COEFFICIENTS,
    DECOMPOSITION,
    SAMPLE,
    SUBSAMPLES,
    Result,
    of_each_sample,
)
from . import options as shared
from .summary import BETWEEN_DISPLAY
from .tables import BETWEEN

MAX_ITEMS = 20


@declare(
    BETWEEN,
    *of_each_sample(DECOMPOSITION, SAMPLE, COEFFICIENTS),
    SUBSAMPLES,
    display=BETWEEN_DISPLAY,
)
def between(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: options.Firm = "firm",
    period: options.Period = "period",
    outcome: options.Outcome = "outcome",
    groups: Annotated[
        Sequence[str],
        Help(
            "Columns or expressions, such as industry or industry#region. Each gives a split of "
            "its own, of the same fit. By default the firm."
        ),
    ] = (),
    controls: options.Controls = (),
    fixed_effects: options.FixedEffects = (),
    keep: options.Keep = None,
    main_job: options.MainJob = None,
    top_code: options.TopCode = None,
    min_rows: options.MinRows = None,
    weights: options.Weights = None,
    sample: options.Sample = "leave_out",
    leverages: shared.Leverages = "auto",
    draws: shared.Draws = None,
    group_by: options.GroupBy = (),
    rolling: options.Rolling = None,
    seed: options.Seed = 0,
    name: options.Name = "between",
    con: options.Connection = None,
) -> Result:
    """Split each component of akm between and within firms, or other groups.

    The variance of worker effects between firms is segregation (Song, Price, Guvenen, Bloom and
    von Wachter, 2019). Both parts have the corrections of akm, and add up to its figure.
    """
    shared.check_accuracy(leverages, draws)
    items = list(dict.fromkeys(groups or [firm]))
    if len(items) > MAX_ITEMS:
        raise TwowayError(
            f"groups lists {len(items):,} items, and the limit is {MAX_ITEMS}. An item is a column "
            "whose values are the groups, such as the industry."
        )
    job.start_loading_kernels()
    source = open_source(job, data)
    fields = read_fields(job, source)
    names = {text: "firm" if text == firm else f"between_{i}" for i, text in enumerate(items)}
    for text, column in names.items():
        if column != "firm":
            fields[column] = read_id(job, source, "groups", text)._replace(of_firm=True)
    panel = read_panel(job, source, fields)

    from .splitting import split_panel

    return fit_each(job, panel, len(group_by), rolling, partial(split_panel, job, names))
