"""The part of `firm_dynamics` that fits an effect for each firm and block of periods."""

from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...panel.network import Sample
from ...panel.panel import Counts, Panel, rewrite
from ...panel.records import recount
from ...results.tables import Result
from ...sql import Sql, render
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.covariances import Bias, Design, Form, Precision, plug_in
from ...udfs.akm.effects import Effects, firm_sizes, fit_effects
from ...udfs.akm.estimator import FIRST_DRAWS
from ...udfs.jit import Floats, Integers, sums_by
from ...udfs.panel.memory import fit_bytes
from ...udfs.questions.spanning import match_errors
from ..akm.estimate import fetch_stayers
from .fitting import accuracy_of, added_bytes, correlation, prepare
from .tables import AUTOCOVARIANCES, numbered

MAX_BLOCKS = 40
# Exact leverages take dense algebra in this many effects.
MAX_EXACT = 10_000
# Leverages get as many draws as make this many random numbers, from 32 to 256.
_RANDOM_NUMBERS, _MOST_DRAWS = 2**25, 256


class Blocks(NamedTuple):
    """The tables of each period's block and of each block's name, and the number of blocks."""

    blocks: Sql
    names: Sql
    number: int


def make_blocks(job: Job, panel: Panel, length: int) -> Blocks:
    gateway = job.gateway
    blocks = gateway.table("questions/dynamics.blocks", panel, length=length)
    names = gateway.table("questions/dynamics.block_names", blocks=blocks)
    spans = gateway.run("questions/dynamics.spans", names=names)
    if len(spans) < 2:
        raise TwowayError(
            f"block is {length}, and the data span {spans[0][1]:,} periods, so there are no two "
            "blocks to compare. Make it smaller, or use more periods."
        )
    if len(spans) > MAX_BLOCKS:
        raise TwowayError(
            f"block is {length}, which makes {len(spans):,} blocks, and the limit is {MAX_BLOCKS}. "
            "Make it larger."
        )
    if spans[-1][1] < max(span for _, span in spans):
        job.warn(f"The last block, {spans[-1][0]}, has only {spans[-1][1]} of {length} periods.")
    return Blocks(blocks, names, len(spans))


def fit_blocks(job: Job, blocks: Blocks, panel: Panel) -> Result:
    gateway = job.gateway
    all_firms = gateway.table("gateway.select_all", relation=panel.firms)
    step = "questions/dynamics.firm_blocks"
    of_blocks = recount(
        job, rewrite(job, panel, step, "firm", blocks=blocks.blocks, count=blocks.number), ""
    )
    try:
        sample, solver, _ = prepare(job, of_blocks)
    except SampleError as error:
        raise SampleError(f"With each firm in each block counted as a firm: {error}") from None
    firm, block = np.divmod(
        gateway.arrays("questions/dynamics.nodes", sample)["node"], blocks.number
    )
    match, counts = _matches(sample, firm)

    movers, stayers = sample.units, fetch_stayers(job, sample, Conventions())
    size = firm_sizes(movers, stayers)
    effects = fit_effects(movers, stayers, size, solver)
    pairs = _pairs(firm, block, size)
    design = Design(movers, len(firm), solver, job.threads)
    found = _biases(job, sample, design, match, effects, list(pairs.values()))
    rows = [
        row
        for (pair, form), bias in zip(pairs.items(), found, strict=True)
        for row in _rows(pair, form, effects, bias)
    ]
    _warn(job, rows, blocks.number)

    means = sums_by(block, size * effects.firm) / np.maximum(sums_by(block, size), 1e-300)
    loaded = gateway.load(firm_number=firm, block_number=block, effect=effects.firm - means[block])
    query = numbered(AUTOCOVARIANCES, "first", "second").of_rows(rows)
    tables = {
        "autocovariances": render("questions/dynamics.autocovariances", blocks, query=query),
        "firm_effects": render(
            "questions/dynamics.firm_effects", blocks, effects=loaded, all_firms=all_firms
        ),
    }
    # The steps between count each firm once for each block.
    return (
        replace(sample, steps=panel.steps)
        .after("leave-out set of firms by block", counts)
        .result(tables)
    )


def _matches(sample: Sample, firm: Integers) -> tuple[Integers, Counts]:
    """The number of each unit's match, and the sample's counts of real firms and movers."""
    movers = sample.units
    opens = np.diff(firm[movers.firm], prepend=-1) != 0
    opens[movers.start[:-1]] = True
    match = np.cumsum(opens) - 1
    moving = int(np.count_nonzero(match[movers.start[:-1]] != match[movers.start[1:] - 1]))
    if not moving:
        raise SampleError(
            "The largest leave-out set is one firm in several blocks: too few workers move between "
            "firms. Use more periods or a larger region."
        )
    return match, sample.counts._replace(firms=len(np.unique(firm)), movers=moving)


def _pairs(firm: Integers, block: Integers, size: Floats) -> dict[tuple[int, int], Form]:
    """For each two blocks that share two firms or more, the covariances of their effects."""
    place = np.full((block.max() + 1, firm.max() + 1), -1)
    place[block, firm] = np.arange(len(firm))
    pairs = {}
    for pair in combinations_with_replacement(range(len(place)), 2):
        own = place[sorted(set(pair))]
        own = own[:, (own >= 0).all(axis=0)]
        if own.shape[1] > 1:
            pairs[pair] = Form.of_firms(size[own].sum(axis=0), len(firm), *own)
    if not pairs:
        raise SampleError("No block has two firms in the leave-out set. Make block larger.")
    return pairs


def _biases(
    job: Job, sample: Sample, design: Design, match: Integers, effects: Effects, forms: list[Form]
) -> list[Bias]:
    accuracy, units, nodes = accuracy_of(job), len(match), design.firms
    precision = Precision.of(design, accuracy, effects.plug_in[0])
    if precision.exact and nodes > MAX_EXACT:
        raise TwowayError(
            f"leverages is exact, which takes at most {MAX_EXACT:,} effects here, and there are "
            f"{nodes:,}. Leave it out."
        )
    draws = accuracy.draws or min(max(_RANDOM_NUMBERS // units, FIRST_DRAWS), _MOST_DRAWS)
    # With fewer draws than this, a long match's estimate has no variance.
    draws = max(draws, 2 * int(np.bincount(match).max()) + 4)
    needed = fit_bytes(units, nodes, job.resources.threads, job.resources.threads)
    needed += 8 * nodes * (5 * nodes if precision.exact else draws) + 40 * sum(
        len(f.weight) for f in forms
    )
    job.resources.hold(needed + added_bytes(job, sample), f"to correct {nodes:,} effects")
    report = partial(job.progress.show, "random draws")
    errors = match_errors(
        design, match, effects, None if precision.exact else draws, accuracy.seed, report
    )
    return design.biases(forms, errors, precision, partial(job.progress.show, "removing the noise"))


def _rows(pair: tuple[int, int], form: Form, effects: Effects, bias: Bias) -> list[tuple[Any, ...]]:
    raw, ends = plug_in(form, effects.firm), np.ix_([0, -1], [0, -1])
    slope = np.zeros(raw.shape)
    slope[0, -1] = 1
    return [
        (*pair, method, found[0, 1], correlation(found), len(form.weight), *found.diagonal(), error)
        for method, found, error in (
            ("plug_in", raw[ends], None),
            ("leave_out", (raw - bias.mean)[ends], bias.mc_error(slope)),
        )
    ]


def _warn(job: Job, rows: list[tuple[Any, ...]], blocks: int) -> None:
    corrected = [row[4] for row in rows if row[2] == "leave_out"]
    if lacking := blocks * (blocks + 1) // 2 - len(corrected):
        job.warn(f"{lacking:,} pairs of blocks share fewer than two firms, and have no rows.")
    if odd := sum(value is None or abs(value) > 1 + 1e-9 for value in corrected):
        job.warn(
            f"The leave-out correlation is undefined or outside -1 to 1 in {odd:,} of the rows, "
            "and is reported as it is. Either effects hardly change, or too few workers move."
        )
