"""How the fits of `classify`, `cre` and `grouped_akm` are shown."""

from ...results.display import Display, Layouts, Tables, in_turn
from ...results.figures.decomposition import SHARES
from ...results.figures.drawing import COLOURS
from ...results.markup import METHOD_COLOURS, METHOD_NOTES, METHODS
from ...results.summary import Rows, draws_note, fixed, grid, listed
from ..akm.figures import FIGURES as OF_EFFECTS
from ..akm.summary import counted_from_input
from .covariates import by_class
from .figures import FIGURES

METHODS.update(cre="Random effects", cre_posterior="Posterior", grouped_akm="Grouped")
METHOD_NOTES.update(
    cre="correlated random effects by firm class, as in Bonhomme et al. (2022)",
    cre_posterior="moments of the random effects, given the data",
    grouped_akm="one effect for each class of firms",
)
METHOD_COLOURS.update(cre=COLOURS[2], cre_posterior=COLOURS[4], grouped_akm=COLOURS[3])

_OF_CLASSES = ("firm_class", "label", "firms", "workers", "rows", "mean_outcome", "var_outcome")
_HEADLINE = (
    ("var_firm", "estimate"),
    ("var_firm", "share"),
    ("cov_worker_firm", "estimate"),
    ("cov_worker_firm", "share"),
    ("corr_worker_firm", "estimate"),
)
_MOST_LINES = 150


def headline(rows: Rows) -> dict[tuple[str, ...], list[float | None]]:
    """By any subsample and method: var_firm and its share, sorting and its, and the correlation."""
    labels = [name for name in ("subsample", "method") if name in rows[0]]
    cells = {(tuple(row[name] for name in labels), row["component"]): row for row in rows}
    return {
        key: [cells[key, component][column] for component, column in _HEADLINE]
        for key in dict.fromkeys(key for key, _ in cells)
    }


def headline_text(rows: Rows) -> str:
    """Any subsamples and the methods down, with the parts of firms and of sorting across."""
    first = ["subsample"] * ("subsample" in rows[0]) + ["method"]
    lines = [[*first, *(name if part == "estimate" else part for name, part in _HEADLINE)]]
    found = headline(rows)
    for key, values in list(found.items())[:_MOST_LINES]:
        cells = [
            "-" if value is None else f"{value:.1%}" if part == "share" else fixed(value)
            for value, (_, part) in zip(values, _HEADLINE, strict=True)
        ]
        lines.append([*key, *cells])
    more = f"\n... and {len(found) - _MOST_LINES:,} more" if len(found) > _MOST_LINES else ""
    totals = {fixed(row["estimate"]) for row in rows if row["component"] == "var_outcome"}
    total = f"var_outcome, {totals.pop()}" if len(totals) == 1 else "each line's var_outcome"
    note = f"\nShares are of {total}. That of the covariance counts it twice."
    return grid(lines, len(first)) + more + note + draws_note(rows)


def arrange(tables: Tables, layouts: Layouts) -> list[str]:
    """With subsamples, only their main estimates and their sizes."""
    if "subsample" not in next(iter(tables.get("decomposition", [])), ()):
        return in_turn(counted_from_input(tables), layouts)
    columns = ("subsample", "rows", "workers", "firms", "movers")
    steps = sorted(tables.get("sample", []), key=lambda row: row["step"])
    sizes = {row["subsample"]: {name: row[name] for name in columns} for row in steps}
    parts = [headline_text(tables["decomposition"])]
    return [*parts, listed(list(sizes.values()), most=50)] if sizes else parts


DISPLAY = Display(
    sections={
        "parts": lambda rows: listed(rows, labels=3),
        "classes": lambda rows: listed([{name: row[name] for name in _OF_CLASSES} for row in rows]),
        "class_covariates": by_class,
        "objectives": lambda rows: listed(rows) if len(rows) > 1 else "",
    },
    figures=[*FIGURES, *SHARES, *OF_EFFECTS],
    arrange=arrange,
)
