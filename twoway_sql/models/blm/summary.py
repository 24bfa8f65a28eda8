"""How the fits of the BLM models are shown."""

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.markup import METHOD_NOTES, METHODS
from ...results.summary import intervals, labelled, listed
from .figures import FIGURES

METHODS.update(blm="BLM", blm_dynamic="BLM, dynamic", blm_regression="BLM, regression")
METHOD_NOTES.update(
    blm="the static mixture of Bonhomme, Lamadon and Manresa",
    blm_dynamic="the dynamic mixture of Bonhomme, Lamadon and Manresa",
    blm_regression="the interactive regression of Bonhomme, Lamadon and Manresa",
)

DISPLAY = Display(
    sections={
        "intervals": intervals,
        "reallocation": listed,
        "state_dependence": lambda rows: labelled(rows, "part"),
    },
    figures=[*FIGURES, *SHARES],
)
