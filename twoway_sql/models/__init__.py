"""One folder for each subject. Its modules import kernels only when a function runs."""

from .akm import figures, interval_figure  # noqa: F401
from .ams import figures as _ams  # noqa: F401
from .blm import figures as _blm  # noqa: F401
from .classes import figures as _classes  # noqa: F401
from .lpr import figures as _lpr  # noqa: F401
from .mobility_tests import figures as _tests  # noqa: F401
from .studies import event_figure  # noqa: F401
from .studies import figures as _studies  # noqa: F401
