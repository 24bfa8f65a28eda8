"""Worker and firm effects, estimated inside DuckDB.

The names in `__all__` are the public interface. Submodules are not part of it.
"""

from .errors import TwowayError, TwowayWarning
from .interfaces.connection import connect, install, load
from .interfaces.managing import drop, fits
from .interfaces.reading import read
from .models.akm.function import akm
from .models.ams.function import ams
from .models.blm.dynamic import blm_dynamic
from .models.blm.regression import blm_regression
from .models.blm.static import blm
from .models.classes.classify import classify
from .models.classes.cre import cre
from .models.classes.grouped_akm import grouped_akm
from .models.lpr.function import lpr
from .models.mobility_tests.function import mobility_tests
from .models.questions.between import between
from .models.questions.dynamics import firm_dynamics
from .models.questions.gaps import gaps
from .models.questions.values import firm_values
from .models.simulate.function import simulate
from .models.studies.compare import compare
from .models.studies.describe import describe
from .models.studies.event_study import event_study
from .models.studies.mobility_bias import mobility_bias
from .publishing.publish import publish
from .publishing.report import report
from .publishing.tables.table import table
from .results.fit import Fit
from .version import __version__

__all__ = [
    "Fit",
    "TwowayError",
    "TwowayWarning",
    "__version__",
    "akm",
    "ams",
    "between",
    "blm",
    "blm_dynamic",
    "blm_regression",
    "classify",
    "compare",
    "connect",
    "cre",
    "describe",
    "drop",
    "event_study",
    "firm_dynamics",
    "firm_values",
    "fits",
    "gaps",
    "grouped_akm",
    "install",
    "load",
    "lpr",
    "mobility_bias",
    "mobility_tests",
    "publish",
    "read",
    "report",
    "simulate",
    "table",
]
