"""The tables of `ams` that summarize traces, and the verdict on the chains."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import listing
from ...jobs.job import Job
from ...results.tables import DECOMPOSITION
from ...sql import Sql, render
from ...udfs.ams.chain import KINDS
from ...udfs.ams.components import share
from ...udfs.ams.diagnostics import summarize
from ...udfs.ams.moments import AKM, AMS, VARIABLES
from ...udfs.ams.posterior import Posterior
from ...udfs.jit import Floats, Integers
from . import tables
from .estimate import Observed
from .tables import MAX_R_HAT

_NOUNS = ("worker type", "firm class", "match type")
# Residuals of consecutive periods that correlate more than this contradict the model. The paper's
# own figure is 0.12.
_PERSISTENT = 0.2
# The share of rows from which frozen classes are named as a cause.
_FROZEN = 0.1


def summary_tables(
    job: Job, observed: Observed, posterior: Posterior, labels: Sequence[Integers]
) -> tuple[dict[str, Sql], bool]:
    """The tables by name, and whether the chains agree. `labels` are those of each kind."""
    parts = posterior.decomposition()
    traces = dict(parts)
    types = [(kind, int(label)) for kind, own in zip(KINDS, labels, strict=True) for label in own]
    for noun, by_kind in (("effect", posterior.effects), ("share", posterior.shares)):
        names = [f"{kind}_{noun}[{label}]" for kind, label in types]
        traces |= _by_name(names, np.concatenate(by_kind, axis=2))
    fitted = np.count_nonzero(observed.to_terms, axis=1) > 0
    akm = np.where(fitted, observed.to_terms @ observed.wages.akm_coefficients, np.nan).tolist()
    kept = [f"coefficient[{t}]" for t, known in zip(observed.terms, fitted, strict=True) if known]
    traces |= _by_name(kept, posterior.trace("coefficients") @ observed.to_terms[fitted].T)
    traces["error_sd"] = posterior.trace("error_sd")
    spreads = [f"{kind}_sd_within_type" for kind in KINDS] * posterior.model.continuous
    traces |= _by_name(spreads, posterior.trace("spreads"))
    serial = [f"residual_correlation_{lag}" for lag in (1, 2, 3)]
    thinned = _by_name(serial, posterior.trace("serial"))
    thinned["log_likelihood"] = posterior.trace("log_likelihood")
    found = {name: summarize(draws) for name, draws in (traces | thinned).items()}

    # The others describe the types, which chains can draw in other ways with the same pay.
    judged = {name: found[name].r_hat or 0 for name in (*parts, *kept, "error_sd", *thinned)}
    of_types = max(summary.r_hat or 0 for name, summary in found.items() if name not in judged)

    def brief(name: str) -> tuple[float | None, ...]:
        return found[name].estimate, found[name].std_error, found[name].mc_error

    def part(name: str) -> tuple[Any, ...]:
        estimate, *errors = brief(name)
        whole = found["var_outcome"].estimate or 1
        return "ams", name, estimate, share(name, estimate or 0, whole), *errors

    def by_type(noun: str) -> list[tuple[Any, ...]]:
        return [(kind, label, *found[f"{kind}_{noun}[{label}]"][:4]) for kind, label in types]

    coefficients = [
        (term, *[None] * 4) if np.isnan(b) else (term, *brief(f"coefficient[{term}]"), b)
        for term, b in zip(observed.terms, akm, strict=True)
    ]
    waic, waic_error, penalty = posterior.waic()
    parameters = [
        *((name, *brief(name)) for name in ("error_sd", *spreads, *thinned)),
        ("waic", waic, waic_error, None),
        ("waic_penalty", penalty, None, None),
        ("max_r_hat", max(judged.values()), None, None),
        ("max_r_hat_of_types", of_types, None, None),
    ]
    diagnostics = [(name, *brief(name), s.r_hat, s.effective_draws) for name, s in found.items()]
    _warn_of_empty_types(job, posterior, labels)
    _warn_of_persistence(job, found[serial[0]].estimate, observed.careers.lagged[0].shape[1])
    return {
        "decomposition": DECOMPOSITION.of_rows(list(map(part, parts))),
        "effects": tables.EFFECTS.of_rows(by_type("effect")),
        "population_shares": tables.POPULATION_SHARES.of_rows(by_type("share")),
        "coefficients": tables.COEFFICIENTS.of_rows(coefficients),
        "parameters": tables.PARAMETERS.of_rows(parameters),
        "diagnostics": tables.DIAGNOSTICS.of_rows(diagnostics),
        "draws": _draws(job, posterior, traces, thinned),
        **_comparison(posterior),
    }, _chains_agree(job, judged, list(parts), posterior)


def _by_name(names: Sequence[str], traces: Floats) -> dict[str, Floats]:
    return dict(zip(names, np.moveaxis(traces, 2, 0), strict=True))


def _draws(
    job: Job, posterior: Posterior, traces: Mapping[str, Floats], thinned: Mapping[str, Floats]
) -> Sql:
    schedule = posterior.schedule
    values = np.stack([*(t[:, :: schedule.thin] for t in traces.values()), *thinned.values()], 2)
    chain, draw, parameter = np.indices(values.shape, np.int32).reshape(3, -1)
    columns = {
        "chain": chain + 1,
        "sweep": schedule.burn_in + draw * schedule.thin,
        "parameter": parameter + 1,
        "value": values.ravel(),
    }
    return render(
        "ams/tables.draws", stored_draws=job.gateway.load(**columns), names=[*traces, *thinned]
    )


def _comparison(posterior: Posterior) -> dict[str, Sql]:
    covariance, correlations = posterior.covariance.mean(axis=(0, 1)), posterior.correlations()
    pairs = [
        (first, second, covariance[i, j], summarize(correlations[:, :, i, j]).estimate)
        for i, first in enumerate(VARIABLES)
        for j, second in enumerate(VARIABLES)
    ]
    slopes, regressions = posterior.regressions(), []
    for j, variable in enumerate(VARIABLES[AMS]):
        for i, term in enumerate([*VARIABLES[AKM], "constant"]):
            found = summarize(slopes[:, :, i, j])
            regressions.append((variable, term, found.estimate, found.std_error, found.mc_error))
    return {
        "akm_correlations": tables.AKM_CORRELATIONS.of_rows(pairs),
        "akm_regressions": tables.AKM_REGRESSIONS.of_rows(regressions),
    }


def _warn_of_empty_types(job: Job, posterior: Posterior, labels: Sequence[Integers]) -> None:
    empty = [
        f"{noun} {label}"
        for noun, own, none in zip(_NOUNS, labels, posterior.empty, strict=True)
        for label in own[none]
    ]
    if empty:
        job.warn(
            f"These have no member in most draws, so their effects are NULL: {listing(empty, 10)}. "
            "The data need fewer types than were asked for."
        )


def _warn_of_persistence(job: Job, correlation: float | None, pairs: int) -> None:
    # Three sampling errors more, so that a small panel is not blamed for its noise.
    if correlation is not None and correlation > _PERSISTENT + 3 / pairs**0.5:
        job.warn(
            f"A worker's residuals in consecutive periods have a correlation of {correlation:.2f}, "
            "but the model takes errors to be independent, so std_error is too small. Add "
            "controls for what persists, such as age or tenure, or use more types."
        )


def _chains_agree(
    job: Job, r_hat: Mapping[str, float], parts: Sequence[str], posterior: Posterior
) -> bool:
    above = sorted((name for name in r_hat if r_hat[name] > MAX_R_HAT), key=lambda n: -r_hat[n])
    if above:
        worst = [f"{name} ({r_hat[name]:.2f})" for name in above]
        job.warn(
            f"The chains disagree: r_hat is above {MAX_R_HAT} for {listing(worst, 3)}. In the "
            f"decomposition it reaches {max(r_hat[name] for name in parts):.2f}. "
            f"{_remedy(posterior)} The table diagnostics has the rest."
        )
    return not above


def _remedy(posterior: Posterior) -> str:
    frozen = posterior.frozen()
    cause = (
        f"Firms with {frozen:.0%} of the rows are stuck in a class that differs between chains. "
    ) * (frozen > _FROZEN)
    if not posterior.model.continuous:
        return (
            f"{cause}The discrete model mixes only if pay falls into a few distinct levels. Raise "
            "burn_in and draws if it does, and otherwise use model='continuous'."
        )
    if cause:
        return (
            f"{cause}Large firms seldom change class. Raise burn_in and draws, or hold the classes "
            "fixed by naming a stored fit of classify in classes."
        )
    return "Raise burn_in and draws."
