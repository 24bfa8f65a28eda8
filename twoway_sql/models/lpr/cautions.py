"""What a fit of `lpr` warns about, once it is finished."""

import numpy as np

from ...jobs.job import Job
from ...udfs.classes.means import linked_classes
from ...udfs.lpr.comparisons import Matches
from ...udfs.lpr.fitted import Fitted
from ...udfs.lpr.model import LOWEST_SD
from ...udfs.lpr.movers import realized_by_movers
from ..classes.assignment import Classes
from ..classes.cross_check import check_matches, claim_of_mixture
from .careers import Sample

# Class effects that are off by this part have a variance that is off by about a fifth.
_MISFIT = 0.1


def warn_about(job: Job, sample: Sample, fit: Fitted) -> None:
    careers, rows = sample.careers, fit.counts.wages[0]
    _, types, classes = rows.shape
    if (tied := rows[fit.model.sd < 1.001 * LOWEST_SD].sum() / rows.sum()) > 0.01:
        job.warn(
            f"For {tied:.0%} of the wages, sd is at its floor of {LOWEST_SD:.0%} of the outcome's. "
            "Check for tied outcomes, such as a top code, or ask for fewer types, classes or cells."
        )
    if careers.workers < 10 * types * classes:
        job.warn(
            f"{careers.workers:,} workers are few for {types} types and {classes} classes, so the "
            "fit follows noise, and var_match is too high. Ask for fewer types or classes."
        )
    paid = careers.rows > 0
    worker, place = careers.worker[paid], fit.firm_class[careers.firm[paid]]
    same = worker[1:] == worker[:-1]
    linked = linked_classes(place[:-1][same], place[1:][same], classes)
    if not linked.all():
        names = Classes(fit.firm_class, np.arange(classes) + 1).name(~linked)
        job.warn(
            f"No worker's wages link {names} to the other classes, so var_firm and var_worker are "
            "not told apart there. Ask for fewer classes, or leave out firms with no movers."
        )
    found = realized_by_movers(careers, fit, sample.scale)
    if found and abs(found.part - 1) > max(_MISFIT, 3 * found.std_error):
        job.warn(
            f"The wages of movers change by {found.part:.0%} of the difference in class effects, "
            f"where the model says 100%, so var_firm is too {'high' if found.part < 1 else 'low'}. "
            "This happens when workers differ in more ways than there are types. Ask for more "
            "types, and compare with the leave-out akm."
        )
    out = careers.firm == careers.firms
    if out.any() and not out[~careers.continues].any():
        job.warn(
            "Every career ends in a job, so only those who find work again are seen to lose it. "
            "Layoff rates are then too low and job-finding rates too high. Add rows with a NULL "
            "firm for workers who are out of work after their last job."
        )
    if not out.any():
        job.warn(
            "Nobody in the data is ever out of work, so layoff rates are zero and job-finding "
            "rates are NULL. To estimate them, add rows with a NULL firm."
        )


def check_against_akm(job: Job, matches: Matches, fit: Fitted, scale: float) -> None:
    if fit.firm_class.max() > 0:
        found = {row.component: row.estimate or 0.0 for row in fit.effects.rows("lpr")}
        claim = claim_of_mixture("lpr", found["var_firm"], found["cov_worker_firm"])
        sums = matches.rows, scale * matches.wage, scale**2 * matches.within
        check_matches(job, claim, matches.worker, matches.firm, *sums)
