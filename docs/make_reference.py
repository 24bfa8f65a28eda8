"""Writes reference.md from the declarations of the functions and macros."""

from pathlib import Path

from twoway_sql.declare import FUNCTIONS, Function
from twoway_sql.macros.declarations import MACROS
from twoway_sql.managing import Command
from twoway_sql.options import Option
from twoway_sql.results import catalog
from twoway_sql.results.tables import Table

PATH = Path(__file__).with_name("reference.md")


def grid(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def option_row(option: Option) -> list[str]:
    default = list(option.default) if option.many else option.default
    choices = f" One of {', '.join(f'`{c}`' for c in option.choices)}." if option.choices else ""
    return [f"`{option.name}`", f"`{default!r}`", option.help.text + choices]


def columns(table: Table) -> str:
    rows = [
        [
            f"`{column.name}`",
            column.type or "as in the data",
            column.comment
            + f" Only with {' or '.join(column.only_with)}." * bool(column.only_with),
        ]
        for column in table.columns
    ]
    return f"{table.comment}\n\n{grid(['Column', 'Type', 'Meaning'], rows)}"


def function_section(function: Function) -> str:
    options = grid(
        ["Option", "Default", "Meaning"], list(map(option_row, function.options.values()))
    )
    tables = ", ".join(f"[`{table.name}`](#table-{table.name})" for table in function.tables)
    return f"### {function.name}\n\n{function.description}\n\n{options}\n\nTables: {tables}."


def reference() -> str:
    functions = [f for f in FUNCTIONS.values() if not isinstance(f, Command)]
    parts = [
        "# Reference",
        "Made by `make reference` from the declarations in the code.",
        "## Functions",
        "Each is `tw.NAME`, `twoway_NAME` in SQL and `twoway-sql NAME`, where an option is a flag "
        "with hyphens.\nAll but `simulate` take [data](results.md) first. The first table is the "
        "main one.",
        *map(function_section, functions),
        "## Result tables",
    ]
    # Where functions share a table, some add columns to it.
    tables: dict[str, Table] = {}
    for table in (table for function in functions for table in function.tables):
        if len(table.columns) > len(tables.setdefault(table.name, table).columns):
            tables[table.name] = table
    parts += [f"### Table {name}\n\n{columns(table)}" for name, table in sorted(tables.items())]
    parts += [f"### View twoway.fits\n\n{columns(catalog.FITS)}", "## Plain-SQL macros"]
    for macro in MACROS:
        rows = [
            [f"`{p.name}`", "required" if p.kind == "table" else f"`{p.default!r}`", p.help]
            for p in macro.parameters
        ]
        arguments = grid(["Argument", "Default", "Meaning"], rows).replace("`None`", "`NULL`")
        parts.append(
            f"### {macro.name}\n\n{macro.summary}\n\n{arguments}\n\nReturns: {macro.returns}"
        )
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PATH.write_text(reference(), encoding="utf-8")
