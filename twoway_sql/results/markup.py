"""A fit's small tables as HTML, LaTeX, Markdown and CSV. Users' text stays text in each."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from ..errors import TwowayError, suggest
from .summary import Rows, number

COMPONENTS = {
    "var_outcome": "Var(outcome)",
    "var_total": "Var(outcome), before controls",
    "var_controls": "Var(controls)",
    "cov_worker_controls": "Cov(worker, controls)",
    "cov_firm_controls": "Cov(firm, controls)",
    "var_worker": "Var(worker)",
    "var_firm": "Var(firm)",
    "var_match": "Var(match)",
    "var_cell": "Var(cell)",
    "cov_worker_firm": "Cov(worker, firm)",
    "cov_worker_match": "Cov(worker, match)",
    "cov_firm_match": "Cov(firm, match)",
    "cov_cell_worker": "Cov(cell, worker)",
    "cov_cell_firm": "Cov(cell, firm)",
    "var_residual": "Var(residual)",
    "var_worker_and_residual": "Var(worker) + Var(residual)",
    "var_other": "All else",
    "corr_worker_firm": "Corr(worker, firm)",
}
# The title of each method, and its colour in every figure if it has one. Models enter theirs.
METHODS: dict[str, str] = {}
METHOD_COLOURS: dict[str, str] = {}
# What the notes of a table say of each method, after its title and a colon.
METHOD_NOTES: dict[str, str] = {}
SHARE_NOTE = "Shares are of Var(outcome). A covariance's share counts it twice."
CENTRED_NOTE = (
    "Each subsample's firm effects are centred at zero, so the difference between two subsamples' "
    "effects is not a difference in pay, and can have the wrong sign. To compare groups, use gaps."
)

# A spreadsheet that splits at semicolons or tabs starts a cell after those too. DuckDB reads these
# patterns as Python does.
FORMULA_START = r"(^|[;\t\r\n])([\s\"]*[=+\-@])"
PLAIN_NUMBER = r"-?[0-9]+(\.[0-9]+)?"

_WIDEST = 9
_TITLES = {
    "std_error": "Standard error",
    "mc_error": "Error of draws",
    "df": "Degrees of freedom",
    "p_value": "p-value",
    "var_firm": COMPONENTS["var_firm"],
    "var_value": "Var(flow value)",
    "var_first": "Var(firm), first",
    "var_second": "Var(firm), second",
    "asymptotic_p_value": "Asymptotic p-value",
}
_LATEX = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as arguments of the rule or break before it.
        "[": "{[}",
        "*": "{*}",
        "²": "$^2$",
        "×": r"$\times$",
        "−": "$-$",
        "≥": r"$\geq$",
        "≤": r"$\leq$",
    }
    | dict.fromkeys(map(chr, [*range(32), 127]), " ")
)


class Grid(NamedTuple):
    """A table of text. The first `labels` columns name a row, and the others hold numbers."""

    header: Sequence[str]
    lines: Sequence[Sequence[str]]
    labels: int
    notes: Sequence[str] = ()


def decomposition_grid(rows: Rows) -> Grid:
    """Components down and methods across, with a block of rows for each subsample."""
    methods = list(dict.fromkeys(row["method"] for row in rows))
    cells = {(row.get("subsample"), row["component"], row["method"]): row for row in rows}
    split = "subsample" in rows[0]
    header = ["Subsample"] * split + ["Component"]
    header += [title for method in methods for title in (METHODS.get(method, method), "Share")]
    lines = []
    for subsample, component in dict.fromkeys(key[:2] for key in cells):
        line = [str(subsample)] * split + [COMPONENTS.get(component) or component]
        for method in methods:
            row = cells.get((subsample, component, method), {})
            error = f" ({estimate(row['std_error'])})" if row.get("std_error") is not None else ""
            line += [estimate(row.get("estimate")) + error, percent(row.get("share"))]
        lines.append(line)
    return Grid(header, lines, 1 + split)


def plain_grid(rows: Rows, show: Callable[[str, Any], str] | None = None) -> Grid:
    """The columns that hold anything, with any subsample in front. A few long rows are turned."""
    columns = [column for column in rows[0] if any(row[column] is not None for row in rows)]
    columns.sort(key=lambda name: name != "subsample")
    texts = [i for i, name in enumerate(columns) if isinstance(rows[0][name], str)]
    lines = [[_cell(column, row[column], show) for column in columns] for row in rows]
    if len(columns) > _WIDEST > len(lines) and texts == [0]:
        header, *turned = zip(columns, *lines, strict=True)
        return Grid(header, turned, 1)
    return Grid(columns, lines, max(texts, default=0) + 1)


def _cell(column: str, value: Any, show: Callable[[str, Any], str] | None) -> str:
    """A year is no count, and gets no separator."""
    if value is not None and re.fullmatch(r"(\w+_)?(block|period)", column):
        return str(value).removesuffix(".0")
    return show(column, value) if show else number(value)


def estimate(value: float | None) -> str:
    """Four decimals, or more where those would leave fewer than two digits."""
    if value is None:
        return "-"
    return decimals(value, next((d for d in range(4, 9) if abs(value) >= 10.0 ** (1 - d)), 4))


def decimals(value: float | None, digits: int) -> str:
    """Adding zero turns the -0.0 of a small negative number into 0.0."""
    return "" if value is None else f"{round(value, digits) + 0:.{digits}f}"


def standard_error(value: float | None, digits: int) -> str:
    """In parentheses. One that would be printed as zero gets the decimals to show a digit."""
    while value and round(value, digits) == 0 and digits < 12:
        digits += 1
    return "" if value is None else f"({decimals(value, digits)})"


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}".replace("-0.0%", "0.0%")


def cautions(record: Mapping[str, Any]) -> list[str]:
    failed = [] if record["converged"] else ["The fit did not converge."]
    return [*failed, *record["warnings"]]


def main_method(methods: Iterable[str]) -> str:
    """The one that stands for a fit: its best correction of the effects, or else its first."""
    own, preferred = list(methods), ("leave_out", "cre", "homoskedastic")
    return next((method for method in preferred if method in own), own[0])


def chosen_methods(methods: Sequence[str], known: Iterable[str]) -> Sequence[str]:
    names = dict.fromkeys(known)
    for method in methods:
        if method not in names:
            hint = suggest(method, names, "methods to choose from")
            raise TwowayError(f"methods lists {method!r}, which none of the fits has. {hint}")
    return methods


def method_note(method: str, name: str | None = None) -> str:
    return f"{name or METHODS.get(method, method)}: {METHOD_NOTES.get(method, method)}."


def title(name: str) -> str:
    """A column's or a table's name as words."""
    return _TITLES.get(name) or name[:1].upper() + name[1:].replace("_", " ")


def in_words(column: str, value: Any, digits: int) -> str:
    """A cell of a result table, for a paper."""
    if column.endswith("p_value") and value is not None and value < 10.0**-digits:
        return f"< {decimals(10.0**-digits, digits)}"
    if isinstance(value, float):
        return percent(value) if column.startswith("share") else decimals(value, digits)
    if column in ("method", "component", "test") and value:
        return METHODS.get(value) or COMPONENTS.get(value) or title(value)
    return "" if value is None else number(value)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def latex_line(cells: Sequence[str], labels: int) -> str:
    texts = list(map(latex_text, cells))
    texts[labels:] = [re.sub(r"^-(?=\d)", "$-$", text) for text in texts[labels:]]
    return " & ".join(texts) + r" \\"


def latex(grid: Grid) -> str:
    """A tabular that needs the package booktabs."""
    header, *lines = (latex_line(cells, grid.labels) for cells in [grid.header, *grid.lines])
    columns = "l" * grid.labels + "r" * (len(grid.header) - grid.labels)
    head = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule"]
    return "\n".join([*head, *lines, r"\bottomrule", r"\end{tabular}", ""])


def markdown_text(text: str) -> str:
    return escape(re.sub(r"([\\`*_\[\]|$~^@])", r"\\\1", one_line(text)), quote=False)


def markdown_line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(markdown_text, cells))} |"


def markdown(grid: Grid) -> str:
    rule = "|" + ":---|" * grid.labels + "---:|" * (len(grid.header) - grid.labels)
    return "\n".join([markdown_line(grid.header), rule, *map(markdown_line, grid.lines), ""])


def html(grid: Grid, caption: str, most: int | None = None) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        sides = ["left"] * grid.labels + ["right"] * (len(cells) - grid.labels)
        return "".join(
            f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )

    shown = grid.lines[:most]
    if len(shown) < len(grid.lines):
        caption += f" (the first {len(shown):,} of {len(grid.lines):,} rows)"
    body = "\n".join(f"<tr>{line(cells, 'td')}</tr>" for cells in shown)
    return (
        f"<table><caption>{escape(caption)}</caption>\n"
        f"<thead><tr>{line(grid.header, 'th')}</tr></thead>\n<tbody>{body}</tbody></table>"
    )


def csv_cell(value: Any) -> Any:
    """Text gets an apostrophe wherever a spreadsheet would start a formula."""
    if not isinstance(value, str) or re.fullmatch(PLAIN_NUMBER, value):
        return value
    return re.sub(FORMULA_START, r"\1'\2", value)


def one_line(text: str) -> str:
    return " ".join(text.splitlines()).replace("\t", " ")
