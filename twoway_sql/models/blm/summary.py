"""How the fits of the BLM models are shown."""

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.markup import METHODS
from ...results.summary import intervals, labelled, listed
from .figures import FIGURES

METHODS.update(blm="BLM", blm_dynamic="BLM, dynamic", blm_regression="BLM, regression")

DISPLAY = Display(
    sections={
        "intervals": intervals,
        "reallocation": listed,
        "state_dependence": lambda rows: labelled(rows, "part"),
    },
    figures=[*FIGURES, *SHARES],
)
