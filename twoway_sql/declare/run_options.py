"""Options of every function that say how a job runs. They change no result, and are not stored.

They are keywords in Python and flags on the command line. A query cannot change the threads that
run it, so in SQL the connection's own settings stand for them. `source` is not in SQL either: a
query's text is kept in histories and logs, and is no place for a password.
"""

import inspect
from collections.abc import Mapping
from typing import Annotated, Any

from .options import Help, Option

_ANNOTATIONS = {
    "memory_limit": Annotated[
        str | None,
        Help(
            "The memory for DuckDB and the kernels together, such as 8GB. By default the "
            "connection's setting, which is 80% of the machine's unless you change it."
        ),
    ],
    "threads": Annotated[
        int | None,
        Help(
            "The threads of DuckDB and of the kernels. By default the connection's setting.",
            minimum=1,
            maximum=1_024,
        ),
    ],
    "temp_directory": Annotated[
        str | None,
        Help("The folder for rows that do not fit in memory. By default the connection's setting."),
    ],
}

RUN_PARAMETERS = [
    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
    for name, annotation in _ANNOTATIONS.items()
]
RUN_OPTIONS = {parameter.name: Option.of(parameter) for parameter in RUN_PARAMETERS}

# Only of the functions that take data. Its value is checked where no message can show it.
SOURCE_PARAMETER = inspect.Parameter(
    "source",
    inspect.Parameter.KEYWORD_ONLY,
    default=None,
    annotation=Annotated[
        str | None,
        Help(
            "The warehouse in which data names a table: a postgresql:// URL, a Spark Connect "
            "sc:// URL, or in Python a SparkSession. Work on single records is done there."
        ),
    ],
)
SOURCE = Option.of(SOURCE_PARAMETER)


def split_run_options(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The checked value of each run option, and the other options as they were given."""
    run = {name: option.check(given.get(name)) for name, option in RUN_OPTIONS.items()}
    run["source"] = given.get("source")
    return run, {name: value for name, value in given.items() if name not in run}
