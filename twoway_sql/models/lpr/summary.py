"""How a fit of `lpr` is shown."""

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.markup import METHOD_NOTES, METHODS
from ...results.summary import labelled, listed
from .figures import FIGURES

METHODS.update(lpr="LPR")
METHOD_NOTES.update(lpr="the mixture of Lentz, Piyapromdee and Robin")

DISPLAY = Display(
    sections={
        "models": lambda rows: listed(rows, labels=0) if len(rows) > 1 else "",
        "sorting": lambda rows: labelled(rows, "allocation"),
        "counterfactuals": lambda rows: labelled(rows, "counterfactual"),
    },
    figures=[*SHARES, *FIGURES],
)
