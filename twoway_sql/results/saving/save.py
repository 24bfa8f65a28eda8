"""Chooses the table, gives its columns the user's own names, and puts the file in place."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from ...engines.gateway import Gateway
from ...errors import TwowayError, listing, suggest
from ...sql import Sql, identifier, joined, render, subquery
from ..display import display_of
from ..placing import put_in_place, workspace
from ..store import ID_PART, SCHEMA, Stored, fold
from ..variables import VARIABLES, bare_name, read_rows
from .columns import Export, Field, stored_column
from .targets import checked_target, refuse_inputs

# The module and the function for each ending. Some import a library that takes a while to load.
WRITERS = {
    ".dta": ("stata", "write"),
    ".csv": ("open_formats", "write_csv"),
    ".parquet": ("open_formats", "write_parquet"),
    ".xlsx": ("workbook", "write"),
    ".sav": ("spss", "write"),
}
_KEYS = ("worker", "period", "firm")


def save_table(
    gateway: Gateway,
    stored: Stored,
    path: object,
    table: str | None,
    inputs: Iterable[str] = (),
) -> list[str]:
    """Write one of a fit's tables, and return the warnings. `inputs` are not to be replaced."""
    target, ending = checked_target(path, WRITERS)
    relation = stored.tables[_chosen(stored, table)]
    refuse_inputs(gateway, target, [stored.record["source"], *inputs])
    comments = {
        column: comment or ""
        for database, name, column, comment in gateway.run("results/saving.comments")
        if fold(identifier(database, SCHEMA, name)) == fold(relation)
    }
    fields, order, warnings = fields_of(gateway, relation, comments), Sql(""), list[str]()
    names = [field.name for field in fields]
    if "worker" in names or "firm" in names:
        first = [name for name in ("subsample", *_KEYS) if name in names]
        columns = joined(map(stored_column, dict.fromkeys([*first, *names])))
        order = render("results/saving.order", columns=columns)
        options = json.loads(stored.record["options"])
        variables = read_rows(gateway, stored, VARIABLES.name)
        parts = {field.name: _parts(gateway, relation, field) for field in fields}
        fields = _as_in_data(fields, parts, options, variables, warnings.append)
    write_file(Export(gateway, relation, fields, order, warnings.append), target, ending)
    return warnings


def fields_of(gateway: Gateway, relation: Sql, comments: Mapping[str, str]) -> list[Field]:
    return [
        Field(name, stored_column(name), type, comments.get(name, ""), is_key=name in _KEYS)
        for name, type in gateway.columns(relation).items()
    ]


def write_file(export: Export, target: Path, ending: str) -> None:
    module, function = WRITERS[ending]
    with workspace(target) as scratch:
        new = scratch / f"table{ending}"
        getattr(import_module(f".{module}", __package__), function)(export, new)
        put_in_place(new, target)


def _chosen(stored: Stored, table: str | None) -> str:
    name = display_of(stored).saved or next(iter(stored.tables), "") if table is None else table
    if not isinstance(name, str) or name not in stored.tables:
        hint = suggest(str(name), stored.tables, "tables")
        if table is None:
            hint = (
                "A fit in a warehouse or in a publication keeps no records. Choose as table one "
                f"of: {listing(list(stored.tables), 30)}."
            )
        raise TwowayError(f"The fit {stored.record['fit']!r} has no table {name!r}. {hint}")
    return name


def _parts(gateway: Gateway, relation: Sql, field: Field) -> list[Field]:
    """The columns of an id such as `employer#year`, which is stored as a struct."""
    if not (field.is_key and field.type.startswith("STRUCT")):
        return []
    parts = subquery("store/fits.fields_of", id=identifier(field.name), rows=relation)
    return [
        Field(name, Sql(f"{field.value}.{identifier(name)}"), type, ID_PART, is_key=True)
        for name, type in gateway.columns(parts).items()
    ]


def _as_in_data(
    fields: Sequence[Field],
    parts: Mapping[str, Sequence[Field]],
    options: Mapping[str, Any],
    variables: Sequence[Mapping[str, Any]],
    warn: Callable[[str], None],
) -> list[Field]:
    """Columns that an expression gave keep the names that they have in the result table."""
    names = {row["option"]: row["variable"] for row in variables}
    written = {row["variable"]: row for row in variables}
    own: dict[str, list[Field]] = {}
    for field in fields:
        text = options.get(field.name) if field.name in (*_KEYS, "outcome") else None
        # An imputed outcome is not the user's variable, which a merge would keep in its place.
        if not text or (field.name == "outcome" and options.get("top_code") is not None):
            continue
        name = names.get(field.name) or bare_name(text)
        if found := parts[field.name] or ([replace(field, name=name)] if name else []):
            own[field.name] = list(found)
    taken = {fold(field.name) for found in own.values() for field in found}
    by_name: dict[str, Field] = {}
    for field in fields:
        if field.name not in own and fold(field.name) in taken and field.comment != ID_PART:
            warn(f"The data have a column {field.name!r}, so the fit's is twoway_{field.name}.")
            field = replace(field, name=f"twoway_{field.name}")
        # One variable can be both the period and a part of an id. It is written once.
        for one in own.get(field.name, [field]):
            known = written.get(one.name, {})
            as_written = replace(one, storage=known.get("storage"), format=known.get("format"))
            by_name.setdefault(fold(one.name), as_written)
    named = list(by_name.values())
    others = {row["variable"] for row in variables if row["option"] is None}
    others -= {options.get("weights")}
    if twins := [field.name for field in named if field.name in others]:
        warn(
            f"The data have their own {listing(twins, 10)}. Drop or rename them before a merge, "
            "which in Stata would keep the data's values and not the fit's."
        )
    return named
