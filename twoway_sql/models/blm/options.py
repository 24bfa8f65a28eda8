"""The options that `blm`, `blm_dynamic` and `blm_regression` share."""

from typing import Annotated, Literal

from ...declare.options import Help
from ...errors import TwowayError

MAX_BLM_CLASSES = 50
EM_STARTS, VARIANCE_FLOOR, TOLERANCE, MAX_ITERATIONS = 50, 1e-3, 1e-7, 10_000

StayerClasses = Annotated[
    int | str,
    Help(
        "A number of firm classes, found by k-means on the stayers' outcomes before any move, or "
        "the name of a stored fit of classify.",
        minimum=1,
        maximum=MAX_BLM_CLASSES,
    ),
]
VarianceFloor = Annotated[
    float,
    Help("The least variance in a cell, as a part of the outcome's.", minimum=1e-12, maximum=1),
]
WarmStart = Annotated[
    bool, Help("Whether each start first fits means that are the same in all classes.")
]
Reclassify = Annotated[
    int,
    Help(
        "The most rounds of moving each firm to its most likely class and fitting again.",
        minimum=0,
        maximum=1_000,
    ),
]
Bootstrap = Annotated[
    int,
    Help(
        "The number of bootstrap replications, for standard errors, intervals and corrected "
        "estimates. An interrupted run resumes.",
        minimum=0,
        maximum=100_000,
    ),
]
Tolerance = Annotated[
    float,
    Help("A start ends when its log likelihood gains less than this for each worker.", minimum=0),
]
MaxIterations = Annotated[int, Help("The EM steps after which a start is given up.", minimum=1)]
PersistenceFrom = Annotated[
    Literal["levels", "differences"],
    Help("Which covariances of stayers give the rhos that you leave out."),
]


def _rho(text: str) -> Help:
    return Help(f"{text} By default it is estimated.", minimum=-0.99, maximum=0.99)


Rho12 = Annotated[float | None, _rho("The slope of the first outcome on the second.")]
Rho32Movers = Annotated[float | None, _rho("The slope of a mover's third outcome on the second.")]
Rho32Stayers = Annotated[float | None, _rho("The slope of a stayer's third outcome on the second.")]
Rho43 = Annotated[float | None, _rho("The slope of the fourth outcome on the third.")]


def require_replications(bootstrap: int) -> None:
    if bootstrap == 1:
        raise TwowayError("bootstrap is 1, but a standard error needs at least 2. Try 200.")
