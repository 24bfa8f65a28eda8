"""Worker and firm effects, estimated inside DuckDB.

The names in `__all__` are the public interface. Submodules are not part of it.
"""

from .connection import connect, install, load
from .errors import TwowayError, TwowayWarning
from .functions.akm import akm
from .functions.classify import classify
from .functions.cre import cre
from .functions.describe import describe
from .functions.event_study import event_study
from .functions.grouped_akm import grouped_akm
from .functions.mobility_bias import mobility_bias
from .functions.simulate import simulate
from .managing import drop, fits
from .publishing.publish import publish
from .publishing.report import report
from .reading import read
from .results.fit import Fit
from .version import __version__

__all__ = [
    "Fit",
    "TwowayError",
    "TwowayWarning",
    "__version__",
    "akm",
    "classify",
    "connect",
    "cre",
    "describe",
    "drop",
    "event_study",
    "fits",
    "grouped_akm",
    "install",
    "load",
    "mobility_bias",
    "publish",
    "read",
    "report",
    "simulate",
]
