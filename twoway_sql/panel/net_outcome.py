"""Gives a sample its fitted controls, and the sums of the outcome net of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..engines.gateway import Arrays
from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, joined, literal, render, subquery
from ..udfs.jit import Floats
from ..udfs.panel.netting import sum_net
from ..udfs.panel.rows import Blocks, Rows
from .control_rows import ControlRows
from .network import Sample, fetch_units
from .panel import Panel, rewrite, sum_careers
from .places import fixed_rowids
from .specification import Specification

# A term whose mean is this many times the outcome's range is centred, to keep the outcome's digits.
_FAR = 1e6
# The effects of up to this many levels are written into the query, and more are joined.
_LISTED = 2_001


def with_net_sums(
    job: Job,
    sample: Sample,
    fitted: tuple[Sequence[Rows], Blocks, Floats],
    rows: ControlRows[Sample],
    unit: str,
    refits: bool,
) -> tuple[Sample, Arrays]:
    """Its `careers` and units net of the controls, and `Controls.moments`, from the kept rows."""
    gateway, firms = job.gateway, sample.counts.firms
    net = sum_net(*fitted, sample.units, unit, firms, job.threads)
    if not refits:
        rows.pieces.clear()
    if sample.numbered:
        sample.numbered.sums = net.careers
        return replace(sample, careers=None, units=net.units), net.moments
    firsts = np.cumsum(net.careers["rows"]) - net.careers["rows"]
    with (
        fixed_rowids(gateway, sample.records) as rowids,
        gateway.exposed({"first_row": rowids[firsts], **net.careers}) as sums,
    ):
        careers = gateway.table("panel/controls.careers", sample, sums=sums)
    return replace(sample, careers=careers, units=net.units), net.moments


def with_controls(
    job: Job,
    sample: Sample,
    spec: Specification,
    by_term: Sequence[Floats],
    joins: list[Sql],
    as_query: bool = False,
    centre: float | None = None,
) -> Sample:
    """`joins` give the records their levels. The new centre is the net outcome's mean.

    It takes a pass, unless `centre` gives it for plain numbers taken about their means.
    """
    parts, shift = [], 0.0
    for place, (term, estimates) in enumerate(zip(spec.terms, by_term, strict=True)):
        # A reference level has no coefficient.
        values = np.append(np.zeros(spec.width(place) - len(estimates)), np.nan_to_num(estimates))
        level = identifier(name := f"level_{spec.blocks.grouping[place]}")
        if not term.factors:
            part = literal(values[0])
        elif len(values) <= _LISTED:
            part = render("panel/controls.of_level", effects=values.tolist(), level=level)
        else:
            levels = np.arange(len(values), dtype=np.int32)
            effects = job.gateway.load(**{name: levels}, **{f"effect_{place}": values})
            joins.append(render("panel/controls.join_effects", effects=effects, level=level))
            part = identifier(f"effect_{place}")
        if term.number:
            number, numbers = identifier(term.number), spec.numbers[term.factors]
            mean = numbers.means[spec.siblings(place).index(place)]
            if not term.factors and abs(values[0] * mean) > _FAR * sample.spread:
                number = Sql(f"({number} - {literal(mean)})")
            elif not term.factors:
                shift += values[0] * mean
            part = joined([part, number], " * ")
        parts.append(part)
    slots = {"sum": joined(parts, " + "), "joins": joined(joins, "\n")}
    if as_query:
        kept = joined(map(identifier, sample.columns))
        records = subquery("panel/controls.with_controls", sample, kept=kept, **slots)
        sample = replace(sample, records=records, columns=(*sample.columns, "controls"))
    else:
        if sample.numbered:
            sample = replace(sample, careers=sample.numbered.careers())
        sample = rewrite(job, sample, "panel/controls.with_controls", "controls", **slots)
    if centre is None:
        return replace(sample, centre=job.gateway.row("panel/controls.mean_net", sample)[0])
    return replace(sample, centre=centre - shift)


def with_sums_in_sql(job: Job, sample: Sample, raw: float, unit: str) -> tuple[Sample, Arrays]:
    """As `with_net_sums`, from records that have their controls. `raw` was their centre before."""
    middle = raw - sample.centre
    more = render("panel/controls.moments_by_match", sample, middle=middle)
    sample = sum_careers(job, sample, more=more)
    step = "panel/controls.moments_of_matches" if sample.match_sums else "panel/controls.moments"
    sample = replace(sample, units=fetch_units(job, sample, sample.movers, unit)[0])
    return sample, job.gateway.arrays(step, sample, middle=middle)


def subtracted(job: Job, sample: Sample) -> Panel:
    kept = tuple(name for name in sample.columns if name != "controls")
    net = aliased(Sql("outcome - controls"), "outcome")
    columns = joined(net if name == "outcome" else identifier(name) for name in kept)
    records = job.gateway.table("inputs/sources.select", columns=columns, relation=sample.records)
    job.gateway.drop(sample.records)
    _, _, centre, low, high = job.gateway.row("panel/records.census", records=records, usable=True)
    sample.require_variance((high - low) ** 2)
    panel = replace(
        sample, records=records, columns=kept, centre=centre, spread=high - low, terms=()
    )
    return sum_careers(job, panel)
