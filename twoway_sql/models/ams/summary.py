"""How a fit of `ams` is shown."""

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.markup import METHOD_NOTES, METHODS
from ...results.summary import labelled
from .figures import FIGURES

METHODS.update(ams="AMS")
METHOD_NOTES.update(ams="the latent types of Abowd, McKinney and Schmutte")

DISPLAY = Display({"effects": lambda rows: labelled(rows, "kind")}, [*FIGURES, *SHARES])
