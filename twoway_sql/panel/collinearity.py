"""Warnings about terms on which the components rest in ways that users do not expect."""

from ..errors import listing
from ..jobs.job import Job
from ..udfs.panel.controls import Regression
from .specification import Specification


def warn_of_terms(job: Job, spec: Specification, small: list[int], fitted: Regression) -> None:
    for places, exactly, with_firms in fitted.collinear:
        warn_of_collinearity(job, [spec.terms[small[i]].text for i in places], exactly, with_firms)
    far = [
        term.text
        for place, term in enumerate(spec.terms)
        if term.number
        and (
            small.index(place) in fitted.unpinned
            if place in small
            else not spec.has_intercepts(place)
        )
        and spec.numbers[term.factors].far[spec.siblings(place).index(place)]
    ]
    if far:
        job.warn(
            f"The slopes of {listing(far, 5)} meet where the number is zero, far from its values, "
            "and the gaps between them are taken out of the effects. Centre the number, as in "
            "i.educ#(age - 40), or give each level an intercept, as the effect educ#year does."
        )


def warn_of_collinearity(job: Job, terms: list[str], exactly: bool, with_firms: bool) -> None:
    components = "var_worker, " + "var_firm, " * with_firms + "cov_worker_firm and var_outcome"
    if exactly:
        state = (
            f"are together collinear with the effects, so {components} rest on a normalisation: "
            "of the equivalent solutions, the fitted controls have the least variance."
        )
    else:
        state = (
            f"are nearly collinear with the effects, so {components} can be far off, although "
            "the outcome is fitted well. Leave one of these terms out."
        )
    job.warn(
        f"The terms {listing(terms, 10)} {state} For age beside year effects, the usual remedy is "
        "a profile that is flat at 40: controls (age - 40)^2 and (age - 40)^3, with no linear term."
    )


def warn_of_redundant(job: Job, terms: list[str]) -> None:
    if terms:
        job.warn(
            "Dropped as redundant (collinear with the worker and firm effects, or with the earlier "
            f"terms): {listing(terms, 10)}."
        )
