"""The part of `gaps` that gives each group firm effects of its own, and compares them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...panel.controls import Controls
from ...panel.panel import Panel, rewrite
from ...panel.records import Counts, subsample
from ...results.tables import COEFFICIENTS, Result
from ...sql import Sql, identifier, render
from ...udfs.akm.covariances import Form, plug_in
from ...udfs.akm.variances import error_variances
from ...udfs.questions.gaps import Group, split_premium
from .control_errors import column_means, control_errors
from .fitting import Fitted, added_bytes, biases, correlation, fit_additive, prepare, spell_out
from .tables import CORRELATIONS, GAPS
from .traits import TRAIT, Trait


class _Own(NamedTuple):
    """One group's fit, its baseline's workers and firms, and with controls its table of workers."""

    fitted: Fitted
    group: Group
    baseline: tuple[int, int]
    members: Sql | None


def require_condition(job: Job, panel: Panel) -> None:
    count, example = job.gateway.row("questions/gaps.other_than_flags", panel)
    if count:
        raise TwowayError(
            f"baseline {job.options['baseline']!r} is neither true nor false in {count:,} rows, "
            f"such as {example:g}. Write a condition, such as value_added < 10."
        )


def compare_premiums(job: Job, trait: Trait, panel: Panel) -> Result:
    gateway = job.gateway
    common = None
    if panel.terms:
        panel, common = _with_common_controls(job, panel)
    (several,) = gateway.row("questions/gaps.in_several_groups", panel)
    if several:
        job.warn(
            f"{several:,} workers have more than one value of the trait. Each counts as another "
            "worker in each group, and the groups' errors are taken to be independent."
        )
    reference = _fit_group(job, trait, panel, trait.reference)
    described = {trait.reference: _describe(trait, trait.reference, reference)}
    gaps: list[tuple[Any, ...]] = []
    correlations: list[tuple[Any, ...]] = []
    for number in trait.others:
        try:
            # The reference's arrays stay while each other group is fitted.
            with job.resources.beside(added_bytes(job, reference.fitted.sample)):
                own = _fit_group(job, trait, panel, number)
            counts = _counts(trait, number, own, reference)
        except SampleError as error:
            if number == trait.others[-1] and not gaps:
                raise
            job.warn(f"Left out. {error}")
            continue
        described[number] = _describe(trait, number, own)
        of_controls = _controls_variance(
            job, trait, panel, common, {number: own, trait.reference: reference}
        )
        for part, found in split_premium(own.group, reference.group, of_controls).items():
            gaps.append(
                (number, part, found.value, found.std_error, trait.names[trait.reference], *counts)
            )
        correlations += [
            (number, *row, *counts) for row in _correlate(job, trait, number, own, reference)
        ]

    sizes, numbers, effects, coefficients = zip(
        *(described[n] for n in sorted(described)), strict=True
    )
    loaded = gateway.load(
        level_number=np.repeat(np.array(sorted(described), np.int32), list(map(len, numbers))),
        firm_number=np.concatenate(numbers),
        effect=np.concatenate(effects),
    )
    rows, workers, _, movers = map(sum, zip(*sizes, strict=True))
    firms = len(np.unique(np.concatenate(numbers)))
    tables = {
        "gaps": trait.table(GAPS, gaps),
        "correlations": trait.table(CORRELATIONS, correlations),
        "firm_effects": render(
            "questions/gaps.firm_effects", trait, effects=loaded, all_firms=panel.firms
        ),
        "coefficients": COEFFICIENTS.of_rows([row for own in coefficients for row in own]),
    }
    return panel.after("each value's leave-out set", Counts(rows, workers, firms, movers)).result(
        tables
    )


def _with_common_controls(job: Job, panel: Panel) -> tuple[Panel, Controls | None]:
    """Each group's own controls have an arbitrary level, so their gap comes from a joint fit."""
    earlier = len(job.warnings)
    sample, _, controls = prepare(job, panel, keeps_fields=True)
    del job.warnings[earlier:]
    columns = tuple(name for name in sample.columns if name != "controls")
    sample = replace(sample, columns=columns, terms=panel.terms, tables={})
    return rewrite(job, sample, "questions/gaps.with_common", "common"), controls


def _controls_variance(
    job: Job, trait: Trait, panel: Panel, common: Controls | None, pair: dict[int, _Own]
) -> float | None:
    """Of the gap in the common controls, between two groups' rows at the firms of both."""
    if common is None:
        return 0.0
    if not (common.sampling and (errors := control_errors(job, common))):
        return None
    with job.gateway.scope():
        first, second = (own.group.number for own in pair.values())
        shared = job.gateway.load(firm_number=np.intersect1d(first, second))
        ours, theirs = (
            column_means(
                job,
                common.sampling,
                render(
                    "questions/gaps.rows_of_group", trait, panel, own, number=number, shared=shared
                ),
                1,
            )[0]
            for number, own in pair.items()
        )
    return errors.variance(ours - theirs)


def _fit_group(job: Job, trait: Trait, panel: Panel, number: int) -> _Own:
    gateway, label, earlier = job.gateway, trait.label(number), len(job.warnings)
    condition = render("questions/cells.at_level", trait, value=TRAIT, number=number)
    common = identifier("common") if "common" in panel.columns else 0.0
    with gateway.scope() as kept:
        try:
            fitted = fit_additive(job, subsample(job, panel, condition), keeps_fields=True)
        except SampleError as error:
            raise SampleError(f"For {label} of the trait: {error}") from None
        sample, model = fitted.sample, spell_out(job, fitted)
        sums = gateway.arrays(
            "questions/gaps.group_firms",
            sample,
            all_firms=panel.firms,
            common=common,
            origin=panel.centre,
        )
        (workers,) = gateway.row("questions/gaps.baseline_workers", sample)
        members = None
        if fitted.controls:
            kept.append(members := gateway.table("questions/gaps.members", sample))
    errors = control_errors(job, fitted.controls)
    job.warnings[earlier:] = [f"For {label}: {warning}" for warning in job.warnings[earlier:]]
    text = job.options["baseline"]
    if not workers:
        raise SampleError(
            f"baseline {text!r} holds in none of the {sample.counts.rows:,} rows of the sample of "
            f"{label}. Widen it."
        )
    if sums["baseline"].sum() > (1 - 1e-9) * model.firm_size.sum():
        job.warn(
            f"baseline {text!r} holds in every row of {label}, whose mean firm effect is then zero "
            "by construction. Mark only the firms that pay no premium."
        )
    group = Group(model, error_variances(model), errors, **sums)
    return _Own(fitted, group, (workers, int(np.count_nonzero(group.baseline))), members)


def _describe(trait: Trait, number: int, own: _Own) -> tuple[Any, ...]:
    """What the result keeps of a group."""
    rows = own.fitted.controls.coefficients if own.fitted.controls else []
    terms = [(f"{trait.names[number]}: {term}", *rest) for term, *rest in rows]
    return own.fitted.sample.counts, own.group.number, own.group.effects, terms


def _counts(trait: Trait, number: int, own: _Own, reference: _Own) -> tuple[int, int]:
    """The fewest workers and firms that any of the gap's means rests on."""
    ours, theirs = own.group.shared_with(reference.group), reference.group.shared_with(own.group)
    if not ours.any():
        raise SampleError(
            f"The samples of {trait.label(number)} and {trait.label(trait.reference)} share no "
            "firm, so their effects cannot be compared. Leave baseline out."
        )
    workers = own.group.workers_at(ours), reference.group.workers_at(theirs)
    return (
        min(*workers, own.baseline[0], reference.baseline[0]),
        min(int(ours.sum()), own.baseline[1], reference.baseline[1]),
    )


def _correlate(
    job: Job, trait: Trait, number: int, own: _Own, reference: _Own
) -> list[tuple[Any, ...]]:
    """The groups' errors are independent, so only the two variances are biased."""
    sides = own, reference
    places = [np.flatnonzero(a.group.shared_with(b.group)) for a, b in (sides, sides[::-1])]
    sizes = [side.group.model.firm_size for side in sides]
    weight = sizes[0][places[0]] + sizes[1][places[1]]
    both = Form.of_firms(
        weight, len(sizes[0]) + len(sizes[1]), places[0], len(sizes[0]) + places[1]
    )
    raw = plug_in(both, np.concatenate([side.group.effects for side in sides]))
    noise = [
        biases(job, side.fitted, [Form.of_firms(weight, len(size), place)], "leave_out")[
            0
        ].mean.item()
        for side, size, place in zip(sides, sizes, places, strict=True)
    ]
    rows = []
    for method, found in (("plug_in", raw), ("leave_out", raw - np.diag(noise))):
        slope = found[0, 1] / found[1, 1] if found[1, 1] > 0 else None
        rows.append((method, correlation(found), slope, found[0, 1], found[0, 0], found[1, 1]))
    if (value := rows[-1][1]) is None or abs(value) > 1:
        state = (
            "is undefined, as a variance is not above zero"
            if value is None
            else f"is {value:.3f}, outside -1 to 1"
        )
        job.warn(
            f"The leave-out correlation of the firm effects of {trait.label(number)} with the "
            f"reference's {state}. The estimate is noisy, and is reported as it is."
        )
    return rows
