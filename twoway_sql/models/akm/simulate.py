"""The models akm and cre of `simulate`."""

from ...errors import TwowayError
from ...jobs.job import Job
from ...panel.simulated import Settings, Simulated, balanced
from ...udfs.akm.simulation import simulate_additive
from ...udfs.classes.simulation import simulate_random_effects
from ...udfs.decomposition import decomposition_rows


def draw(job: Job, settings: Settings) -> Simulated:
    economy, seed = settings.economy, settings.seed
    if settings.model == "cre":
        panel = simulate_random_effects(economy, settings.classes, settings.within_class, seed)
    else:
        panel = simulate_additive(economy, seed)
    if not panel.outcome.var() > 0:
        raise TwowayError("The outcome does not vary. Raise worker_sd, firm_sd or noise_sd.")
    names = ("outcome", "worker_effect", "firm_effect", "firm_class")
    others = {name: getattr(panel, name) for name in names if getattr(panel, name) is not None}
    truth = decomposition_rows("simulate", float(panel.outcome.var()), panel.truth())
    return Simulated(balanced(settings.periods, panel.firm, others), truth)
