"""The tables of `ams` about firms: AKM's residuals across moves, and regressions of traits."""

import numpy as np

from ...sql import Sql
from ...udfs.ams.careers import FIRM, WORKER
from ...udfs.ams.firms import TERMS, akm_parts, changes_by_decile, regress
from ...udfs.ams.posterior import Posterior
from .estimate import Observed
from .tables import RESIDUAL_CHANGES, TRAIT_REGRESSIONS


def residual_changes(observed: Observed) -> Sql:
    return RESIDUAL_CHANGES.of_rows(changes_by_decile(observed.careers, observed.wages.akm))


def trait_regressions(observed: Observed, posterior: Posterior) -> Sql:
    careers, wages, rows = observed.careers, observed.wages, []
    coefficients = posterior.trace("coefficients").mean(axis=(0, 1))
    akm, controls = akm_parts(careers, wages, coefficients)
    parts = {"ams": np.vstack([posterior.firm_parts(), controls]), "akm": akm}
    for name, trait in observed.traits.items():
        known = ~np.isnan(trait)
        workers = careers.records[known[careers.records[:, FIRM]], WORKER]
        counts = len(np.unique(workers)), int(known.sum())
        for method, own in parts.items():
            found = regress(trait[known], own[:, known], wages.scale).tolist()
            for term, numbers in zip(TERMS, found, strict=True):
                values = (None if np.isnan(number) else number for number in numbers)
                rows.append((name, method, term, *values, *counts))
    return TRAIT_REGRESSIONS.of_rows(rows)
