"""What a fit keeps of the variables in the user's file, and how their labels name its rows."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..engines.gateway import Gateway
from .store import Stored
from .summary import Rows
from .tables import WHOLE_SAMPLE, Column, Table

VARIABLES = Table(
    "variables",
    "How the data's own columns are written, where the options do not say. `save` follows it.",
    [
        Column("option", "VARCHAR", "worker, firm, period or outcome; NULL for another column."),
        Column("variable", "VARCHAR", "The column's name in the data."),
        Column("storage", "VARCHAR", "Its numeric type in a Stata file, such as long."),
        Column("format", "VARCHAR", "Its display format in a Stata, SAS or SPSS file."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
VALUE_LABELS = Table(
    "value_labels",
    "With a Stata or SPSS file: the labels of the codes that the fit uses, but not those of ids.",
    [
        Column("variable", "VARCHAR", "The column's name in the data."),
        Column("code", "VARCHAR", "The value, as the other tables have it."),
        Column("label", "VARCHAR", "What summaries, tables and figures call it."),
    ],
    # No cells: a label can name a group of one.
    level="aggregate",
)

_BARE = re.compile(r"-?[\d.]+|true|false")


def read_rows(gateway: Gateway, stored: Stored, table: str) -> list[dict[str, Any]]:
    """No rows, if the fit lacks the table."""
    if table not in stored.tables:
        return []
    columns = gateway.columns(stored.tables[table])
    rows = gateway.run("gateway.select_all", relation=stored.tables[table])
    return [dict(zip(columns, row, strict=True)) for row in rows]


def bare_name(text: str) -> str | None:
    """The column that an option names, unless it is an expression."""
    if quoted := re.fullmatch(r'"((?:[^"]|"")+)"', text):
        return quoted[1].replace('""', '"')
    return text if re.fullmatch(r"(?!\d+$)\w+", text) else None


def code_text(code: Any) -> str:
    """A file may hold as 1.0 what it labels as 1."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(code))


@dataclass(frozen=True)
class Labels:
    """Names for display. The stored tables keep their codes.

    by_variable: the label of each code, by the variable's name in lower case.
    subsamples: the name of each subsample, by its stored one.
    titles: by that name, one that also says what any bare number in it is a value of.
    """

    by_variable: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    subsamples: dict[str, str] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, gateway: Gateway, stored: Stored) -> "Labels":
        found: dict[str, dict[str, str]] = {}
        for row in read_rows(gateway, stored, VALUE_LABELS.name):
            found.setdefault(row["variable"].lower(), {})[row["code"]] = row["label"]
        options = json.loads(stored.record["options"])
        labels = cls({name: _distinct(own) for name, own in found.items()}, options)
        names, titles = {}, {}
        for row in read_rows(gateway, stored, "subsamples"):
            variables = options.get("group_by") or ()
            groups = list(map(labels.value, variables, row["groups"]))
            ends = [row[end] for end in ("first_period", "last_period") if row[end] is not None]
            periods = [labels.value(options["period"], code_text(end)) for end in ends]
            window = [" to ".join(periods)] * bool(periods)
            names[row["subsample"]] = ", ".join(groups + window) if found else row["subsample"]
            if window or any(map(_BARE.fullmatch, groups)):
                titles[row["subsample"]] = ", ".join([*map(_spelt_out, variables, groups), *window])
        labels.subsamples.update(_distinct(names))
        labels.titles.update({labels.subsample(name): text for name, text in titles.items()})
        return labels

    def title(self, subsample: str) -> str:
        return self.titles.get(subsample, subsample)

    def value(self, variable: str, code: Any) -> Any:
        own = self.by_variable.get((bare_name(variable) or variable).lower(), {})
        return own.get(code_text(code), code)

    def subsample(self, stored: str) -> str:
        return self.subsamples.get(stored, stored)

    def term(self, term: str) -> str:
        """A level is written `educ=3`, and a pair `educ=3#year=2011`."""
        parts = [part.rpartition("=") for part in term.split("#")]
        return "#".join(
            f"{name}={self.value(name, code)}" if name else code for name, _, code in parts
        )

    def warning(self, text: str) -> str:
        for stored, name in self.subsamples.items():
            if text.startswith(f"In {stored}: "):
                return f"In {name}{text[len(stored) + 3 :]}"
        return text

    def applied(self, rows: Rows) -> list[dict[str, Any]]:
        return [{name: self._cell(name, row) for name in row} for row in rows]

    def _cell(self, column: str, row: Mapping[str, Any]) -> Any:
        if (value := row[column]) is None:
            return value
        traits = "worker_traits" if "worker_type" in row else "firm_traits"
        if variables := self.options.get({"cell": "cells", "traits": traits}.get(column, "")):
            codes = value.split(", ")
            if len(codes) == len(variables):
                return ", ".join(map(_spelt_out, variables, map(self.value, variables, codes)))
        if column in ("trait_value", "reference") and (trait := self.options.get("trait")):
            code = str(value).lower() if isinstance(value, bool) else code_text(value)
            return _spelt_out(trait, self.value(trait, code))
        if column == "period" and isinstance(value, str):
            return code_text(value)
        if column == "subsample":
            return self.subsample(value)
        return self.term(value) if column == "term" else value


def _distinct(labels: Mapping[str, str]) -> dict[str, str]:
    """Displays go by name, so two codes under one name would be shown as one group."""
    counts = Counter(labels.values())
    return {c: f"{text} ({c})" if counts[text] > 1 else text for c, text in labels.items()}


def _spelt_out(variable: str, group: str) -> str:
    variable = bare_name(variable) or f"({variable})"
    return f"{variable} = {code_text(group)}" if _BARE.fullmatch(group) else group
