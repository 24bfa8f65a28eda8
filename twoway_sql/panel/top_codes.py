"""Replaces censored outcomes by draws, before any model sees them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import TwowayError
from ..jobs.job import Job
from ..jobs.resources import batch_bytes
from ..sql import aliased, following, identifier, render, subquery
from ..udfs.panel.imputation import SWEEPS, draw_censored
from .cautions import warn_of_heap
from .control_rows import number_rows, stream_rows
from .fields import Field, Term
from .panel import Panel, rewrite, sum_careers
from .specification import specify


def impute(job: Job, panel: Panel, fields: Mapping[str, Field]) -> Panel:
    """The panel with a column `censored`, and a draw for the outcome where that is true."""
    gateway, label, rows = job.gateway, fields["top_code"].label, panel.counts.rows
    step, slack = "panel/controls.count_censored", 0.01 * panel.spread
    censored, above, lowest, highest = gateway.row(step, panel, slack=slack)
    if censored == rows:
        raise TwowayError(
            f"{label} censors every row: it can be as low as {lowest:g}, and the outcome reaches "
            f"{highest:g}. Give it on the outcome's scale."
        )
    if not censored:
        job.warn(
            f"{label} censors no row, as the outcome only reaches {highest:g}. Give it on the "
            "outcome's scale, such as ln(ceiling) for ln(earnings)."
        )
        if panel.periods:
            warn_of_heap(job, panel)
    elif censored > rows / 3:
        job.warn(
            f"{censored / rows:.0%} of the outcomes are censored, so the results rest heavily on "
            "the normal model from which those are drawn."
        )
    if above > censored / 2:
        job.warn(f"{above:,} outcomes lie well above {label}. They too are replaced by draws.")

    # Groups that are fitted or compared apart must keep their differences among the censored.
    groups = [
        name
        for name, field in fields.items()
        if not (field.numeric or field.terms or name in ("worker", "firm", "keep", "main_job"))
    ]
    texts = [
        aliased(render("panel/controls.text_or_none", value=identifier(n)), f"{n}_text")
        for n in groups
    ]
    source, extra = (
        panel.records,
        [Term(0, name, (f"{name}_text",), None, (name,)) for name in groups],
    )
    panel = replace(
        panel, records=subquery("store/fits.with_columns", columns=following(texts), rows=source)
    )
    spec = specify(job, replace(panel, terms=[*panel.terms, *extra]))
    spec = replace(spec, values=[*spec.values, render("panel/controls.limit", panel)])
    needed = rows * (130 + 8 * len(spec.groupings) + 16 * len(spec.values))
    job.resources.hold(
        needed + batch_bytes(rows, len(spec.values)), "to draw the censored outcomes"
    )
    panel = number_rows(job, panel, spec, ordered=True)
    gateway.drop(source)
    line, drawn = draw_censored(
        list(stream_rows(job, panel, spec)),
        spec.blocks,
        job.options.get("seed", 0),
        job.threads,
        lambda sweep: job.progress.show("drawing the censored outcomes, sweep", sweep, SWEEPS),
    )
    draws = gateway.load(drawn_row=line.astype(np.int64), drawn=drawn)
    job.resources.hold(0, "to keep the drawn outcomes")
    order = (*panel.columns, "censored")
    panel = rewrite(job, panel, "panel/controls.imputed", "outcome", "censored", draws=draws)
    _, _, centre, low, high = gateway.row("panel/records.census", panel, usable=True)
    return sum_careers(job, replace(panel, columns=order, centre=centre, spread=high - low))
