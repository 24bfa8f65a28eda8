"""What controls add to a decomposition: the bias from their noise, and their own parts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...jobs.job import Job
from ...panel.controls import Controls
from ...panel.network import Sample
from ...udfs.akm.control_noise import Noise, NoiseSimulator
from ...udfs.akm.effects import Effects, inner
from ...udfs.akm.estimator import AkmFit
from ...udfs.decomposition import Components, Row
from ...udfs.linalg.laplacian import LaplacianSolver
from ...udfs.panel.design import Stayers


def correct_noise(
    job: Job,
    controls: Controls | None,
    sample: Sample,
    stayers: Stayers,
    fit: AkmFit,
    solver: LaplacianSolver,
    unit: str = "match",
) -> tuple[AkmFit, Noise | None]:
    """The fit, with its corrected methods also free of the noise in the estimated controls."""
    if not controls or not controls.refit or len(fit.methods) < 2:
        return fit, None
    pieces, blocks, residual, refit = controls.refit
    simulator = NoiseSimulator(
        pieces, blocks, refit, unit, sample.units, stayers, fit, solver, job.threads
    )
    report = partial(job.progress.show, "the noise in the controls")
    noise = simulator.run(residual, job.options["seed"], report)
    if noise is None:
        return fit, None
    methods = dict(fit.methods)
    for method, bias in noise.methods.items():
        found = methods[method]
        errors = [c for c in (found.covariance, bias.covariance) if c is not None]
        methods[method] = Components(found.estimate - bias.estimate, np.sum(errors, axis=0))
    return replace(fit, methods=methods), noise


def full_rows(
    rows: Sequence[Row], controls: Controls | None, effects: Effects, noise: Noise | None
) -> list[Row]:
    """The rows of `full_decomposition`, from those of `decomposition`."""
    total, own = rows[0].estimate or 0.0, np.zeros(3)
    if controls:
        size = controls.moments["weight"].sum()
        by_firm = controls.moments["fitted"] / size
        variance, product, net = (
            controls.moments[name].sum() / size
            for name in ("fitted_squares", "products", "net_squares")
        )
        # Residuals are orthogonal to the controls, and the net outcome is centred.
        with_firms, variance = inner(by_firm, effects.firm), variance - by_firm.sum() ** 2
        total, own = (
            net + variance + 2 * product,
            np.array([variance, product - with_firms, with_firms]),
        )
    result = []
    for method in dict.fromkeys(row.method for row in rows):
        usual = {row.component: row for row in rows if row.method == method}
        values = own - noise.moments[1:] if noise and method in noise.methods else own
        names = ("var_controls", "cov_worker_controls", "cov_firm_controls")
        parts = [usual[name] for name in ("var_worker", "var_firm", "cov_worker_firm")]
        parts += [
            Row(method, name, float(value)) for name, value in zip(names, values, strict=True)
        ]
        shares = [
            (1 + row.component.startswith("cov")) * (row.estimate or 0) / total for row in parts
        ]
        rest = 1 - sum(shares)
        result += [
            Row(method, "var_total", float(total), 1.0),
            *(row._replace(share=share) for row, share in zip(parts, shares, strict=True)),
            usual["var_residual"]._replace(estimate=rest * total, share=rest),
            usual["corr_worker_firm"],
        ]
    return result
