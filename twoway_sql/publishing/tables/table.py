"""`table`: fits or subsamples side by side, as a journal prints them."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple

import duckdb

from ...declare.options import Help, Option
from ...engines.database import checked_connection
from ...engines.gateway import Gateway
from ...errors import TwowayError, suggest
from ...results.display import display_of
from ...results.fit import Fit
from ...results.markup import COMPONENTS, Grid
from ...results.placing import put_in_place, workspace
from ...results.saving.targets import checked_target, refuse_inputs
from ...results.snapshot import Snapshot, article_grid
from .content import Column, Content, columns_of
from .formats import AS_TEXT, write_workbook
from .layout import Block, Cell, Layout, shown
from .samples import Sample, samples_of

ENDINGS = {".tex": "latex", ".md": "markdown", ".html": "html", ".txt": "text", ".xlsx": "xlsx"}

_FORMAT = Help("The format. By default that of the output's ending, or else text.")
_METHODS = Help("The methods to show. By default all of one fit, or the main one of each.")
_DIGITS = Help("The decimals of estimates and standard errors.", 0, 12)
_LABELS = Help(
    "A title for each fit or subsample, or else pairs old=new that rename fits, subsamples, "
    "methods, components and variables."
)
_OUTPUT = Help(f"A file to write, which ends in one of {', '.join(ENDINGS)}.")
OPTIONS = {
    option.name: option
    for option in (
        Option("format", _FORMAT, None, str, False, True, tuple(ENDINGS.values())),
        Option("methods", _METHODS, (), str, True, False, ()),
        Option("digits", _DIGITS, 4, int, False, False, ()),
        Option("labels", _LABELS, (), str, True, False, ()),
        Option("output", _OUTPUT, None, str, False, True, ()),
    )
}


class Shown(NamedTuple):
    """A fit to show. If it has been replaced or dropped, only its snapshot is left."""

    snapshot: Snapshot
    gateway: Gateway
    is_current: bool = True


def table(
    fits: Fit | str | Sequence[Fit | str],
    *,
    format: Literal["latex", "markdown", "html", "text", "xlsx"] | None = None,
    methods: Sequence[str] = (),
    digits: int = 4,
    labels: Sequence[str] | Mapping[str, str] = (),
    output: str | os.PathLike[str] | None = None,
    con: duckdb.DuckDBPyConnection | None = None,
) -> Any:
    """Put fits, or the subsamples of a fit, side by side as a journal prints them.

    A single fit of a function such as `describe` gives that function's main table.

    Args:
        fits: A fit or a list of fits. With `con`, they may be given by name.
        format: By default that of the output's ending, or else text. LaTeX needs booktabs.
        methods: The methods to show. By default all of a single fit, or the main one of each.
        digits: The decimals of estimates and standard errors.
        labels: A title for each fit or subsample, or else a dictionary that renames fits,
            subsamples, methods, components and variables.
        output: A file to write as well. An earlier one is replaced, unless it is an input.
        con: The connection that holds the fits that are given by name.

    Returns:
        The table as text, or for xlsx the bytes of the workbook.
    """
    given = []
    for fit in fits if isinstance(fits, list | tuple) else [fits]:
        if isinstance(fit, str) and con is not None:
            fit = Fit(checked_connection(con), fit)
        if not isinstance(fit, Fit):
            raise TwowayError(
                f"fits has {fit!r:.60}, which is not a fit. Give fits, or their names with con=."
            )
        given.append(Shown(fit._snapshot, fit._gateway, fit._is_current()))
    return make_table(given, format, methods, digits, labels, output)


def make_table(
    fits: Sequence[Shown], format: Any, methods: Any, digits: Any, labels: Any, output: Any
) -> str | bytes:
    format, output = OPTIONS["format"].check(format), OPTIONS["output"].check(output)
    methods, digits = OPTIONS["methods"].check(methods), OPTIONS["digits"].check(digits)
    if not fits:
        raise TwowayError("fits is empty. Give at least one fit that has a decomposition.")
    if output is not None:
        target, ending = checked_target(output, ENDINGS)
        if format not in (None, ENDINGS[ending]) and "xlsx" in (format, ENDINGS[ending]):
            raise TwowayError(f"format is {format}, but output ends in {ending}. Change one.")
        format = format or ENDINGS[ending]
        for fit in fits:
            refuse_inputs(fit.gateway, target, [fit.snapshot.stored.record["source"]])
    layout = _layout(fits, list(dict.fromkeys(methods)), digits, labels)
    made = _workbook(layout) if format == "xlsx" else AS_TEXT[format or "text"](layout)
    if output is not None:
        with workspace(target) as scratch:
            (scratch / "table").write_bytes(made.encode() if isinstance(made, str) else made)
            put_in_place(scratch / "table", target)
    return made


def has_decomposition(snapshot: Snapshot) -> bool:
    """Whether that is what the fit is shown by."""
    display = display_of(snapshot.stored)
    return (
        display.main == "decomposition"
        and not display.article
        and bool(snapshot.rows(display.main))
    )


def _workbook(layout: Layout) -> bytes:
    with TemporaryDirectory() as folder:
        write_workbook(layout, path := Path(folder, "table.xlsx"))
        return path.read_bytes()


def _layout(fits: Sequence[Shown], methods: list[str], digits: int, labels: Any) -> Layout:
    snapshots = [fit.snapshot for fit in fits]
    cautions = [note for snapshot in snapshots for note in _cautions(snapshot)]
    if len(fits) == 1 and not has_decomposition(snapshots[0]):
        return _of_grid(article_grid(snapshots[0], methods, digits), labels, cautions)
    samples = []
    for snapshot, gateway, is_current in fits:
        if not snapshot.rows("decomposition"):
            raise TwowayError(
                f"The fit {snapshot.stored.record['fit']!r} has no decomposition to put beside "
                "the others. Give it a table of its own."
            )
        samples.append(samples_of(snapshot, gateway if is_current else None))
    every = [sample for own in samples for sample in own]
    columns = columns_of(every, methods)
    titles, names = _labels(labels, _known_names(every))
    layout = Content(columns, digits, names).layout(
        _titles(samples, columns, titles, names), methods
    )
    return layout._replace(notes=[*layout.notes, *cautions])


def _cautions(snapshot: Snapshot) -> list[str]:
    record = snapshot.stored.record
    notes = [] if record["converged"] else [f"The fit {record['fit']} did not converge."]
    return notes + [f"Not fitted: {label}." for label in snapshot.failures]


def _known_names(samples: Sequence[Sample]) -> list[str]:
    names: list[Any] = list(COMPONENTS)
    for sample in samples:
        names += [sample.fit, sample.subsample, *sample.methods]
        names += [name for components in sample.methods.values() for name in components]
        for value in sample.options.values():
            names += value if isinstance(value, list) else [value]
    return [name for name in dict.fromkeys(names) if isinstance(name, str)]


def _labels(labels: Any, known: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The titles of columns, or else the new names. An old name may have an equals sign."""
    if isinstance(labels, Mapping):
        old, new = (OPTIONS["labels"].check(list(part)) for part in (labels, labels.values()))
        for name in old:
            if name not in known:
                hint = suggest(name, known, "names")
                raise TwowayError(f"labels renames {name!r}, which is not in the table. {hint}")
        return [], dict(zip(old, new, strict=True))
    titles, names = [], {}
    for item in OPTIONS["labels"].check(labels):
        if name := max(
            (name for name in known if item.startswith(f"{name}=")), key=len, default=""
        ):
            names[name] = item[len(name) + 1 :]
        else:
            titles.append(item)
    return titles, names


def _titles(
    samples: Sequence[Sequence[Sample]],
    columns: Sequence[Column],
    given: Sequence[str],
    names: Mapping[str, str],
) -> list[str]:
    """One for each column. `given` has one for each column, sample or fit, or is empty."""
    every = [(place, sample) for place, own in enumerate(samples) for sample in own]
    fits = [names.get(own[0].fit, own[0].fit) for own in samples]
    if len(given) == len(columns):
        return list(given)
    if len(given) == len(every):
        titles = list(given)
    elif len(given) in (0, len(fits)):
        if not given and len(set(fits)) < len(fits):
            fits = [f"({place}) {name}" for place, name in enumerate(fits, 1)]
        named = len(fits) > 1 or given or samples[0][0].fit in names
        titles = []
        for place, sample in every:
            part = sample.subsample and names.get(sample.subsample, sample.title)
            titles.append(": ".join(filter(None, [(given or fits)[place] if named else "", part])))
    else:
        raise TwowayError(
            f"labels has {len(given)} titles, but the table has {len(every)} fits or subsamples. "
            "Give one for each, or pairs old=new whose old name is in the table."
        )
    by_sample = {id(sample): title for (_, sample), title in zip(every, titles, strict=True)}
    return [by_sample[id(column.sample)] for column in columns]


def _of_grid(grid: Grid, labels: Any, cautions: Sequence[str]) -> Layout:
    known = [*grid.header, *(text for line in grid.lines for text in line[: grid.labels])]
    titles, names = _labels(labels, [name for name in known if name])
    header = [names.get(text, text) for text in grid.header]
    if titles and len(titles) != len(header) - grid.labels:
        raise TwowayError(
            f"labels has {len(titles)} titles, but the table has {len(header) - grid.labels} "
            "columns of numbers. Give one for each, or pairs old=new."
        )
    lines = [
        [Cell(names.get(text, text)) for text in line[: grid.labels]]
        + [shown(text) for text in line[grid.labels :]]
        for line in grid.lines
    ]
    header = header[: grid.labels] + titles if titles else header
    return Layout([header], [Block("", lines)], [*grid.notes, *cautions], grid.labels)
