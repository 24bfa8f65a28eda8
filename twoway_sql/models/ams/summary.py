"""How a fit of `ams` is shown."""

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.markup import METHODS
from ...results.summary import labelled
from .figures import FIGURES

METHODS.update(ams="AMS")

DISPLAY = Display({"effects": lambda rows: labelled(rows, "kind")}, [*FIGURES, *SHARES])
