"""What a fit keeps of the data's own names, types and value labels, for display and for `save`."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..results.tables import Table
from ..results.variables import VALUE_LABELS, VARIABLES, bare_name, code_text
from ..sql import Sql
from .columns import find_column
from .request import Request
from .sources import Source

_SAVED = ("worker", "firm", "period", "outcome")
# The codes that these options read are never shown.
_NOT_SHOWN = {"outcome", "weights", "name", "keep", "baseline", "main_job", "top_code"}


def dictionary_tables(
    source: Source, options: Mapping[str, Any], tables: Sequence[Table]
) -> dict[str, Sql]:
    """Each table is left out where it would add nothing to the options."""
    rows = [
        (VARIABLES, _variables(source, options, tables)),
        (VALUE_LABELS, _labels(source, options)),
    ]
    return {table.name: table.of_rows(own) for table, own in rows if own}


def _variables(source: Source, options: Mapping[str, Any], tables: Sequence[Table]) -> list[Any]:
    rows, described = list[Any](), source.notes.described
    for option in _SAVED:
        text = options.get(option) or ""
        name = find_column(source, text) or find_column(source, bare_name(text) or "")
        if name in described:
            rows.append((option, name, described[name].storage, described[name].format))
        elif name and name != bare_name(text):
            rows.append((option, name, None, None))
    if described:
        ours = {c.name for table in tables if table.level != "aggregate" for c in table.columns}
        others = (source.columns.keys() & ours) - {row[1] for row in rows}
        rows += [(None, name, None, None) for name in sorted(others)]
    return rows


def _labels(source: Source, options: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    rows, request = [], Request.of(options)
    for name, variable in source.notes.described.items():
        users = request.users(name) - _NOT_SHOWN
        # The labels of ids are the names of people and firms.
        if users and ("period" in users or not users & {"worker", "firm"}):
            rows += [(name, code_text(c), text) for c, text in variable.labels.items() if text]
    return rows
