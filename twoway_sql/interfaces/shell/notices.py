"""What both kinds of prompt say on standard error."""

import sys
import warnings
from typing import Any

from ...errors import TwowayWarning


def say(message: str) -> None:
    print(f"twoway-sql: {message}", file=sys.stderr, flush=True)


def show_warnings() -> None:
    """Print each fit's warnings as the command line does, even if an earlier fit had them too."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        say(f"warning: {message}")

    warnings.simplefilter("always", TwowayWarning)
    warnings.showwarning = show
