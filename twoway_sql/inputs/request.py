"""What a call asks of a reader: which columns, and how the file is written."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import TwowayError, suggest

# These are read as numbers, so that how a value was written cannot matter.
_NUMERIC_OPTIONS = {"outcome", "weights"}
_TEXT_FUNCTIONS = (
    r"(try_)?strptime|left|right|substr(ing)?|replace|regexp_\w+|split_part|(str|string)_split"
    r"|upper|lower|[lr]?trim|[lr]pad|len(gth)?|concat(_ws)?|(starts|ends)_with|contains"
)


@dataclass(frozen=True)
class Request:
    """`texts` has each option's text in lower case. With None, every column is wanted."""

    separator: str | None = None
    encoding: str | None = None
    sheet: int | str | None = None
    missing: Sequence[str] = ()
    texts: Mapping[str, str] | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any], every_column: bool = False) -> "Request":
        rest = dict(options)
        how = [rest.pop(name, None) for name in ("separator", "encoding", "sheet")]
        missing = [str(code).strip() for code in rest.pop("missing", None) or ()]
        texts = {
            option: "\n".join(map(str, value if isinstance(value, list | tuple) else [value]))
            for option, value in rest.items()
            if isinstance(value, str | list | tuple)
        }
        lowered = None if every_column else {name: text.lower() for name, text in texts.items()}
        return cls(how[0], how[1], how[2], missing, lowered)

    def users(self, column: str) -> set[str]:
        """The options that may read a column. A word too many only costs a column's reading."""
        spellings = {column.lower(), column.lower().replace('"', '""')}
        return {
            option
            for option, text in (self.texts or {}).items()
            for name in spellings
            if name in text and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)
        }

    def wanted(self, columns: Iterable[str]) -> list[str]:
        """Never none, because a table needs a column."""
        names = list(columns)
        return [name for name in names if self.texts is None or self.users(name)] or names[:1]

    def only_as_number(self, column: str) -> bool:
        return self.texts is not None and self.users(column) <= _NUMERIC_OPTIONS

    def as_text(self, column: str) -> bool:
        """Whether an expression takes the column apart itself, and so needs it as it is written."""
        name = rf'"?{re.escape(column.lower())}"?'
        use = rf"\b({_TEXT_FUNCTIONS})\s*\(\s*{name}\s*[,)]|{name}\s*(\[|\|\||(not\s+)?i?like\b)"
        compared = rf"{name}\s*(=|<>|!=|(not\s+)?in\s*\()\s*'(?!\d{{4}}-)"
        return any(re.search(f"{use}|{compared}", text) for text in (self.texts or {}).values())

    def codes(self, column: str) -> list[str]:
        """What the user says means missing in this column."""
        parts = (code.rpartition("=") for code in self.missing)
        return [code.strip() for at, _, code in parts if at.strip().lower() in ("", column.lower())]

    def check_codes(self, columns: Iterable[str]) -> None:
        names = list(columns)
        for code in self.missing:
            column = code.rpartition("=")[0].strip()
            if column and column.lower() not in map(str.lower, names):
                raise TwowayError(
                    f"missing lists {code!r}, but there is no column {column!r}. "
                    + suggest(column, names, "columns")
                )

    def allow(self, what: str, *options: str) -> None:
        """Refuse the options that these data have no use for."""
        for option in ("separator", "encoding", "sheet"):
            if getattr(self, option) is not None and option not in options:
                raise TwowayError(f"{option} does not apply to {what}. Leave it out.")
