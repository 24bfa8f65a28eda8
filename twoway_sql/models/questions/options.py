"""The options that these functions share with `akm`."""

from typing import Annotated, Literal

from ...declare.options import Help
from ...errors import TwowayError

Leverages = Annotated[
    Literal["auto", "exact", "approximate"],
    Help("How the corrections are computed. auto is exact where that is about as quick."),
]
Draws = Annotated[
    int | None,
    Help(
        "The number of random draws, rounded up to a multiple of 8. By default, enough for an "
        "mc_error of 0.1% of var_firm, up to 4,096 for leverages and 256 for the rest.",
        minimum=8,
        maximum=1_000_000,
    ),
]


def check_accuracy(leverages: str, draws: int | None) -> None:
    if leverages == "exact" and draws is not None:
        raise TwowayError(f"draws is {draws}, but exact leverages use none. Leave one of them out.")
