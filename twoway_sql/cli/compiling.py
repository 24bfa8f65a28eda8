"""Compiles the kernels ahead, by running every function on a small panel."""

import io
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from typing import Any

from ..declare.function import FUNCTIONS
from ..engines.backend import ConnectionBackend
from ..engines.database import open_database
from ..errors import SampleError
from ..panel.records import NUMBERED_ROWS
from ..results.fit import Fit

_BRIEF = {
    "classes": 3, "types": 2, "match_types": 2, "starts": 1, "max_iterations": 5, "bins": 2,
    "burn_in": 4, "chains": 1, "repetitions": 1, "min_movers": 2, "trait": "worker % 2", "block": 2,
}  # fmt: skip
# Each function gets the options that it has. Kernels differ between these jobs.
_JOBS: list[dict[str, Any]] = [
    {},
    {"draws": 24, "std_errors": True, "posterior": True, "firm_covariates": ["firm % 7"]},
    {"draws": 24, "fixed_effects": ["(worker + 7 * firm) % 150"], "top_code": 0.5},
    {
        "draws": 24,
        "controls": ["period * worker % 5"],
        "bootstrap": 2,
        "reclassify": 1,
        "two_sided": 1,
    },
]


def compile_kernels(say: Callable[[str], None]) -> None:
    with open_database(":memory:") as con, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        backend = ConnectionBackend(con)
        simulate = FUNCTIONS["simulate"]
        for model in reversed(simulate.options["model"].choices):
            shape = {"workers": 1_500, "firms": 30, "periods": [1, 2, 3, 4], "mobility": 0.3}
            with redirect_stderr(io.StringIO()):
                panel = Fit(
                    con, simulate.run(backend, None, {"model": model, "classes": 3, **shape})
                )
        # akm has kernels for the ids of many rows.
        with redirect_stderr(io.StringIO()):
            shape |= {"workers": NUMBERED_ROWS // 3}
            many = Fit(con, simulate.run(backend, None, {"name": "many", **shape}))
            FUNCTIONS["akm"].run(backend, many, {"worker": "worker::VARCHAR", "threads": 1})
        for function in FUNCTIONS.values():
            if not function.takes_data:
                continue
            say(function.name)
            jobs = [
                {k: v for k, v in (_BRIEF | job).items() if k in function.options} for job in _JOBS
            ]
            for options in jobs[1:] if "chains" in function.options else jobs:
                # A job that the panel is too small for has compiled most of its kernels by then.
                with suppress(SampleError), redirect_stderr(io.StringIO()):
                    function.run(backend, panel, options)
