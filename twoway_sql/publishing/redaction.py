"""Takes folders and values of the records out of the free text that describes a fit."""

import json
import re
from collections.abc import Mapping
from typing import Any

WARNINGS_WITHHELD = (
    "This fit has warnings. They are withheld because they can name small cells: read them in the "
    "database that it was published from."
)
EXPRESSION_WITHHELD = "(withheld)"

# Warnings quote a cell of the data as Python does. An apostrophe within or after a word is prose.
_QUOTED = re.compile(r"""(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_CONSTANT = re.compile(r"['$]|(?<!\w)\d")


def shareable(record: Mapping[str, Any]) -> dict[str, Any]:
    """A row of `fits` without the folders of its source, or any text that a warning quotes."""
    source = record["source"] or ""
    folders = re.match(r".*[/\\]", source, re.DOTALL)
    warnings = record["warnings"]
    if folders:
        # A warning starts with one file's path, which a glob or a `~` may have spelt otherwise.
        fixed = re.escape(re.split(r"[*?\[]", folders[0])[0])
        path = re.compile(rf"^(?={fixed}|[/\\]|\w:[/\\])(?:(?!, |: ).)*[/\\]")
        warnings = [path.sub("", text.replace(folders[0], "")) for text in warnings]
    return {
        **record,
        "source": source[folders.end() :] if folders else record["source"],
        "warnings": [_QUOTED.sub("'...'", text) for text in warnings],
    }


def without_values(record: Mapping[str, Any]) -> dict[str, Any]:
    """Also without warnings, and without expressions that hold a constant, such as an id."""

    def checked(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(checked, value))
        return EXPRESSION_WITHHELD if isinstance(value, str) and _CONSTANT.search(value) else value

    options = {name: checked(value) for name, value in json.loads(record["options"]).items()}
    return {
        **record,
        "options": json.dumps(options | {"name": record["fit"]}),
        "warnings": [WARNINGS_WITHHELD] * bool(record["warnings"]),
    }
