"""Writes reference.md from the declarations of the functions and macros."""

from collections.abc import Iterable
from pathlib import Path

from twoway_sql.declare import FUNCTIONS, Function
from twoway_sql.declare.options import Option
from twoway_sql.declare.reader_options import READER_OPTIONS
from twoway_sql.declare.run_options import RUN_OPTIONS
from twoway_sql.interfaces.managing import Command
from twoway_sql.macros.declarations import MACROS
from twoway_sql.results import catalog
from twoway_sql.results.tables import Table

PATH = Path(__file__).with_name("reference.md")
SHARED = [FUNCTIONS["akm"].options[name] for name in ("worker", "firm", "period", "outcome")]
SHARED += READER_OPTIONS.values()


def grid(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def option_row(option: Option) -> list[str]:
    default = list(option.default) if option.many else option.default
    choices = f" One of {', '.join(f'`{c}`' for c in option.choices)}." if option.choices else ""
    return [f"`{option.name}`", f"`{default!r}`", option.help.text + choices]


def columns(table: Table, note: str = "") -> str:
    rows = [
        [
            f"`{column.name}`",
            column.type or "as in the data",
            column.comment
            + f" Only with {' or '.join(column.only_with)}." * bool(column.only_with),
        ]
        for column in table.columns
    ]
    return f"{table.comment}{note}\n\n{grid(['Column', 'Type', 'Meaning'], rows)}"


def options_grid(options: Iterable[Option]) -> str:
    return grid(["Option", "Default", "Meaning"], list(map(option_row, options)))


def function_section(function: Function, titles: dict[tuple[str, str], str]) -> str:
    links = [
        f"[`{table.name}`](#{titles[function.name, table.name].lower().replace(' ', '-')})"
        for table in function.tables
    ]
    own = [option for option in function.options.values() if option not in SHARED]
    return (
        f"### {function.name}\n\n{function.description}\n\n{options_grid(own)}\n\n"
        f"Tables: {', '.join(links)}."
    )


def table_sections(functions: list[Function]) -> tuple[list[str], dict[tuple[str, str], str]]:
    """A section for each form of a table, and its title by function and table.

    Two tables have one form if they differ only in columns that depend on options.
    """
    forms: dict[str, dict[tuple[object, ...], list[tuple[str, Table]]]] = {}
    for function in functions:
        for table in function.tables:
            form = (table.comment, *(c for c in table.columns if not c.only_with))
            forms.setdefault(table.name, {}).setdefault(form, []).append((function.name, table))
    sections, titles = [], {}
    for name, by_form in sorted(forms.items()):
        for users in by_form.values():
            names = [function for function, _ in users]
            title = f"Table {name}" + f" of {names[0]}" * (len(by_form) > 1)
            titles |= {(function, name): title for function in names}
            widest = max((table for _, table in users), key=lambda table: len(table.columns))
            others = f" Also of {', '.join(names[1:])}." * (len(by_form) > 1 < len(names))
            sections.append(f"### {title}\n\n{columns(widest, others)}")
    return sections, titles


def reference() -> str:
    functions = [f for f in FUNCTIONS.values() if not isinstance(f, Command)]
    sections, titles = table_sections(functions)
    parts = [
        "# Reference",
        "Made by `make reference` from the declarations in the code.",
        "## Functions",
        "Each is `tw.NAME`, `twoway_NAME` in SQL and `twoway-sql NAME`, where an option is a flag "
        "with hyphens.\nAll but `simulate` take [data](results.md) first. The first table is the "
        "main one.",
        "### Shared options",
        "Every function that takes data has these, unless its own list gives another meaning.",
        options_grid(SHARED),
        "These say how a job runs, and change no result. They are keywords in Python and flags on "
        "the command line.\nIn SQL, the connection's own settings stand for them.",
        options_grid(RUN_OPTIONS.values()),
        *(function_section(function, titles) for function in functions),
        "## Result tables",
        *sections,
    ]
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
