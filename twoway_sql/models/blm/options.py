"""The options that `blm`, `blm_dynamic` and `blm_regression` share."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from ...declare.options import MAX_TYPES, Help
from ...errors import TwowayError

MAX_BLM_CLASSES = 50
EM_STARTS, VARIANCE_FLOOR, TOLERANCE, MAX_ITERATIONS = 50, 1e-3, 1e-7, 10_000

MAX_FITS = 100

_CLASSES = (
    "A number of firm classes, found by k-means on the stayers' outcomes before any move, or the "
    "name of a stored fit of classify."
)
StayerClasses = Annotated[int | str, Help(_CLASSES, minimum=1, maximum=MAX_BLM_CLASSES)]
_LIST = "With a list, the first is used, and each is in the table robustness."
GridClasses = Annotated[
    int | str | Sequence[int],
    Help(f"{_CLASSES} {_LIST}", minimum=1, maximum=MAX_BLM_CLASSES),
]
GridTypes = Annotated[
    int | Sequence[int], Help(f"The number of worker types. {_LIST}", minimum=1, maximum=MAX_TYPES)
]
Lag = Annotated[
    int | None,
    Help(
        "Pool every pair of periods this far apart, among all or those that periods lists.",
        minimum=1,
        maximum=1_000_000,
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


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def first_of_grid(classes: Any, types: Any) -> tuple[int | str, int]:
    """The classes and the types of the fit that the tables are of."""
    if (fits := len(as_list(classes)) * len(as_list(types))) > MAX_FITS:
        raise TwowayError(
            f"classes and types ask for {fits:,} fits, and at most {MAX_FITS} are allowed. List "
            "fewer."
        )
    return as_list(classes)[0], as_list(types)[0]
