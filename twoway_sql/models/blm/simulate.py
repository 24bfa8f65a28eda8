"""The models blm, blm_dynamic, blm_regression and search of `simulate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import TwowayError
from ...jobs.job import Job
from ...panel.simulated import Simulated, balanced
from ...udfs.akm.simulation import Economy
from ...udfs.blm import economies
from ...udfs.blm.careers import draw_careers
from ...udfs.blm.job_search import search_economy
from ...udfs.blm.model import Parameters
from ...udfs.blm.quantities import RHOS
from ...udfs.decomposition import Components, decomposition_rows
from ...udfs.jit import Floats, Integers, sums_by
from ...udfs.mixture.projection import project
from .given import read_parameters
from .options import MAX_BLM_CLASSES

# So many types stand in for the regression's continuous worker effect.
_CONTINUUM = 1_000


def draw(
    job: Job, economy: Economy, model: str, periods: Sequence[int], seed: int, **rest: Any
) -> Simulated:
    """The truth is that of the period before any move, like the estimators' decompositions."""
    if model == "blm_dynamic" and len(periods) != 4:
        raise TwowayError(f"periods lists {len(periods)}, but blm_dynamic needs 4.")
    if (given := rest["parameters"]) is None:
        parameters = _from_options(economy, model, periods, **rest)
    else:
        parameters = read_parameters(job, given, model, economy.mobility)
    if economy.firms < 2 * parameters.classes:
        raise TwowayError(
            f"firms is {economy.firms}, but {parameters.classes} classes need at least "
            f"{2 * parameters.classes}, so that workers can move within a class."
        )
    careers = draw_careers(parameters, economy.workers, economy.firms, len(periods), seed)
    base, kind = parameters.periods // 2 - 1, careers.kind
    var_outcome, firm_class = float(careers.outcome[:, base].var()), careers.firm_class[:, base]
    if not var_outcome > 0:
        raise TwowayError("The outcome does not vary. Raise worker_sd, firm_sd or noise_sd.")

    others = {"outcome": careers.outcome, "firm_class": careers.firm_class}
    shape = (parameters.types, parameters.classes)
    if model == "blm_regression":
        skill = economies.ladder(_CONTINUUM)[kind]
        worker, firm = _on_skill(skill, firm_class, careers.mean[:, base], parameters.classes)
    else:
        cell, cells = np.ravel_multi_index((kind, firm_class), shape), shape[0] * shape[1]
        size = np.bincount(cell, minlength=cells).reshape(shape)
        mean = sums_by(cell, careers.mean[:, base], cells).reshape(shape) / np.maximum(size, 1)
        fit = project(size.astype(float), mean, 0 * mean)
        worker, firm, others["worker_type"] = fit.worker[kind], fit.firm, kind[:, None]
    others["worker_effect"], others["firm_effect"] = worker[:, None], firm[careers.firm_class]
    others["match_effect"] = careers.mean - worker[:, None] - firm[careers.firm_class]
    moments = np.cov(firm[firm_class], worker, ddof=0)[np.triu_indices(2)]
    truth = decomposition_rows("simulate", var_outcome, Components(moments))
    return Simulated(balanced(periods, careers.firm, others), truth)


def _from_options(
    economy: Economy,
    model: str,
    periods: Sequence[int],
    classes: int,
    types: int,
    complementarity: float,
    matching: str,
    endogeneity: float,
    state_dependence: float,
    **rest: Any,
) -> Parameters:
    if classes > MAX_BLM_CLASSES:
        raise TwowayError(f"classes is {classes}, but this model takes at most {MAX_BLM_CLASSES}.")
    if model == "search":
        return search_economy(types, classes, matching == "positive")
    continuous = model == "blm_regression"
    types = _CONTINUUM if continuous else types
    static = economies.static(economy, classes, types, complementarity)
    if model == "blm" or len(periods) != 4:
        return static
    carried_over = state_dependence * economy.firm_sd
    rhos = np.array([rest[name] for name in RHOS])
    return economies.dynamic(static, rhos, endogeneity / 4, carried_over)


def _on_skill(
    skill: Floats, firm_class: Integers, mean: Floats, classes: int
) -> tuple[Floats, Floats]:
    """Each worker's effect and each class's, by least squares on skill and the class."""
    size = np.maximum(np.bincount(firm_class, minlength=classes), 1)
    own_skill, own_mean = (sums_by(firm_class, values, classes) / size for values in (skill, mean))
    gap = skill - own_skill[firm_class]
    slope = gap @ mean / (gap @ gap) if gap.any() else 0.0
    firm = own_mean - slope * own_skill
    level = firm[firm_class].mean()
    return level + slope * skill, firm - level
