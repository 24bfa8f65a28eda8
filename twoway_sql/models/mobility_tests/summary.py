"""How a fit of `mobility_tests` is shown."""

from ...results.display import Display
from ...results.summary import labelled
from .figures import FIGURES

DISPLAY = Display({"tests": lambda rows: labelled(rows, "test")}, FIGURES)
