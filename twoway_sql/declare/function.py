"""Declare a function once: its Python call, SQL macro, flags and reference page all follow."""

import functools
import inspect
import textwrap
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Concatenate, ParamSpec

from ..engines.backend import Backend, ConnectionBackend
from ..engines.database import checked_connection, open_database
from ..errors import TwowayError, TwowayWarning, suggest
from ..inputs.dictionary import dictionary_tables
from ..jobs.job import Job, running
from ..results.display import DISPLAYS, Display
from ..results.fit import Fit
from ..results.store import Store
from ..results.tables import COEFFICIENTS, LEVEL_EFFECTS, Result, Table, of_each_sample
from ..results.variables import VALUE_LABELS, VARIABLES
from .options import Option
from .reader_options import READER_OPTIONS, READER_PARAMETERS
from .run_options import RUN_OPTIONS, RUN_PARAMETERS, SOURCE_PARAMETER, split_run_options

Parameters = ParamSpec("Parameters")

FUNCTIONS: dict[str, "Function"] = {}


@dataclass(frozen=True)
class Function:
    """A declared function. The first of its `tables` is the one that SQL calls return."""

    name: str
    description: str
    takes_data: bool
    options: Mapping[str, Option]
    tables: Sequence[Table]
    body: Callable[..., Result]

    def check(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every option's value, given or default."""
        for name in given.keys() - self.options.keys():
            hint = suggest(
                name, [*self.options, *RUN_OPTIONS, *["source"] * self.takes_data], "options"
            )
            raise TwowayError(f"{self.name} has no option {name!r}. {hint}")
        return {
            name: option.check(given.get(name, option.default))
            for name, option in self.options.items()
        }

    def run(
        self,
        backend: Backend,
        data: Any,
        given: Mapping[str, Any],
        pause: Callable[[], None] = lambda: None,
    ) -> str:
        """Do the job and store its results. Returns the name that they are stored under."""
        limits, given = split_run_options(given)
        if limits["source"] is not None and not self.takes_data:
            raise TwowayError(f"{self.name} reads no data, so it has no option 'source'.")
        options, started = self.check(given), time.perf_counter()
        with running(self.name, backend, pause, **limits) as job:
            job.data, job.options, store = data, options, Store(job.gateway)
            store.prepare(options["name"], self.tables)
            own = {name: value for name, value in options.items() if name not in READER_OPTIONS}
            result = self.body(job, *([data] if self.takes_data else []), **own)
            if job.opened:
                added = dictionary_tables(job.opened, options, self.tables)
                result = replace(result, tables={**result.tables, **added})
            job.resources.hold(0, "to store the results")
            job.progress.show("storing the results")
            store.save(self.name, self.tables, options, result, job.source, job.warnings, started)
        for message in job.warnings:
            warnings.warn(message, TwowayWarning, stacklevel=3)
        return options["name"]


def declare(
    *tables: Table, display: Display | None = None
) -> Callable[[Callable[Concatenate[Job, Parameters], Result]], Callable[Parameters, Fit]]:
    """Make a public function of a body that takes a job, then any data, then options.

    The body's signature is the public one, so it lists `name` and `con`, though the job and the
    store are what use them. Each option is annotated with its `Help`. The option `controls`
    brings the tables of their estimates.
    """

    def decorate(body: Callable[Concatenate[Job, Parameters], Result]) -> Callable[Parameters, Fit]:
        _, *parameters = inspect.signature(body).parameters.values()
        takes_data = parameters[0].name == "data"
        parameters += READER_PARAMETERS * takes_data
        options = {p.name: Option.of(p) for p in parameters if p.name not in ("data", "con")}
        declared = [*tables, *[VARIABLES, VALUE_LABELS] * takes_data]
        for table in (COEFFICIENTS, LEVEL_EFFECTS) if "controls" in options else ():
            if table.name not in (own.name for own in tables):
                declared += of_each_sample(table) if "group_by" in options else [table]
        function = Function(
            body.__name__, inspect.getdoc(body) or "", takes_data, options, declared, body
        )
        FUNCTIONS[function.name], DISPLAYS[function.name] = function, display or Display()

        @functools.wraps(body)
        def call(*data: Any, con: Any = None, **given: Any) -> Fit:
            if takes_data and "data" in given:
                data = (*data, given.pop("data"))
            if len(data) != takes_data:
                first = "the data first, and then " if takes_data else ""
                raise TwowayError(f"{function.name} takes {first}options by name only.")
            is_new = con is None
            con = open_database(":memory:") if is_new else checked_connection(con)
            return Fit(
                con, function.run(ConnectionBackend(con, is_new), next(iter(data), None), given)
            )

        parameters += [SOURCE_PARAMETER] * takes_data + RUN_PARAMETERS
        plain = [p.replace(annotation=inspect.Parameter.empty) for p in parameters]
        call.__signature__ = inspect.Signature(plain)  # type: ignore[attr-defined]
        call.__doc__ = function.description + "\n\nArgs:\n" + "\n".join(map(_doc, parameters))
        return call

    return decorate


def _doc(parameter: inspect.Parameter) -> str:
    return _wrapped(f"{parameter.name}: {parameter.annotation.__metadata__[0].text}")


@functools.cache
def _wrapped(text: str) -> str:
    """Most options are shared, and wrapping each again would slow every start."""
    return textwrap.fill(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
