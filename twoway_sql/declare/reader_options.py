"""Options of every function that takes data, which say how the data are written.

They are stored with the fit. A function's body never sees them: `open_source` asks the job.
"""

import inspect
from collections.abc import Sequence
from typing import Annotated

from .options import Help, Option

_ANNOTATIONS = {
    "separator": Annotated[
        str | None,
        Help("The character between a text file's fields, or tab. By default it is found."),
    ],
    "encoding": Annotated[
        str | None,
        Help("The encoding of a text, Stata, SAS or SPSS file, such as cp1250 or gbk."),
    ],
    "sheet": Annotated[
        int | str | None,
        Help("The sheet of a workbook, by its name or its number from 1.", minimum=1),
    ],
    "missing": Annotated[
        Sequence[str | float],
        Help("Further codes for a missing value: -9 in every column, or firm=-9 in one."),
    ],
}

READER_PARAMETERS = [
    inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=() if name == "missing" else None,
        annotation=annotation,
    )
    for name, annotation in _ANNOTATIONS.items()
]
READER_OPTIONS = {parameter.name: Option.of(parameter) for parameter in READER_PARAMETERS}
