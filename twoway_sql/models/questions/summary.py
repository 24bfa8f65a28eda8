"""How the answers are shown."""

import math
from typing import Any

from ...results.display import Display, Layouts, Tables, in_turn
from ...results.summary import Rows, draws_note, fixed, labelled, listed, wrap
from . import articles
from .figures import BETWEEN_FIGURES, DYNAMICS_FIGURES, GAPS_FIGURES, VALUES_FIGURES, best_method

_COMPONENTS = ("var_outcome", "var_worker", "var_firm", "cov_worker_firm", "var_residual")


def _between(rows: Rows) -> str:
    """A line for each part and method, and a column for each component."""
    best, split = best_method(rows), "subsample" in rows[0]
    largest = max(row["estimate"] for row in rows)
    digits = max(3 - math.floor(math.log10(2 * largest)), 0)
    lines: dict[Any, dict[str, Any]] = {}
    for row in rows:
        if row["method"] == best or (row["method"] == "plug_in" and not split):
            labels = {
                key: row[key] for key in ("grouped_by", "part", "subsample", "method") if key in row
            }
            line = lines.setdefault(tuple(labels.values()), labels | dict.fromkeys(_COMPONENTS))
            line[row["component"]] = (
                f"{round(row['estimate'], digits) + 0:.{digits}f} {round(row['share'], 3) + 0:6.1%}"
            )
    # With subsamples, each part's lines follow each other, so that a trend can be read down.
    order = list(dict.fromkeys(key[:2] for key in lines))
    ordered = [lines[key] for key in sorted(lines, key=lambda key: order.index(key[:2]))]
    text = listed(ordered, labels=3 + split, most=200)
    text += "\nShares are of all of var_outcome. That of the covariance counts it twice."
    return "\n\n".join(
        filter(None, [text + draws_note(rows), _change(rows, best, digits), _stayers(rows)])
    )


def _change(rows: Rows, method: str, digits: int) -> str:
    """What drives the difference between the first subsample and the last."""
    labels = list(dict.fromkeys(row.get("subsample") for row in rows))
    if len(labels) < 2:
        return ""
    lines: dict[Any, dict[str, Any]] = {}
    values = {
        (r["subsample"], r["grouped_by"], r["part"], r["component"]): r["estimate"]
        for r in rows
        if r["method"] == method
    }
    for (label, item, part, component), value in values.items():
        if label == labels[-1] and (key := (labels[0], item, part, component)) in values:
            line = lines.setdefault((item, part), {"grouped_by": item, "part": part})
            times = 2 if component.startswith("cov") else 1
            line["2 " * (times - 1) + component] = f"{times * (value - values[key]):+.{digits}f}"
    if not lines:
        return ""
    return f"The change in {labels[-1]}, against {labels[0]}:\n" + listed(
        list(lines.values()), 2, 40
    )


def _stayers(rows: Rows) -> str:
    known = [row for row in rows if row["part"] == "between" and row["stayer_bias"] is not None]
    text = (
        "var_worker between firms is segregation. Errors that persist through a stayer's match "
        "pass for a part of the worker's effect, so var_worker is too high, both within groups "
        "and, the smaller they are, between them."
    )
    if known:
        worst = max(known, key=lambda row: row["stayer_bias"])
        text += (
            f" Judged from the movers, they add {fixed(worst['stayer_bias'])} to the "
            f"{fixed(worst['estimate'])} between the groups of {worst['grouped_by']}"
            f"{' in ' + worst['subsample'] if 'subsample' in worst else ''} (stayer_bias)."
        )
    return wrap(text)


def _gaps(rows: Rows) -> str:
    lines = [
        {name: row[name] for name in ("subsample", "trait_value", "part") if name in row}
        | {"trait_value": str(row["trait_value"])}
        | {
            name: None if row[name] is None else f"{row[name]:.6f}"
            for name in ("estimate", "std_error")
        }
        for row in rows
    ]
    text = f"Gaps to the reference, {rows[0]['reference']}:\n"
    text += listed(lines, len(lines[0]) - 2, most=200)
    if any(row["part"] == "sorting" for row in rows):
        text += "\n" + wrap(
            "These are gaps at the firms in both groups' samples. sorting is valued at the "
            "reference's firm effects, and sorting_alternative at the group's own. bargaining "
            "rests on the baseline: it is zero there by assumption."
        )
    return text


def _correlations(rows: Rows) -> str:
    hidden = ("workers", "firms")
    lines = [{name: value for name, value in row.items() if name not in hidden} for row in rows]
    return "Firm effects beside the reference's:\n" + labelled(lines, "trait_value", "method")


def _autocovariances(rows: Rows) -> str:
    """A line for each pair of blocks, with the methods across."""
    lines: dict[Any, dict[str, Any]] = {}
    for row in rows:
        labels = {
            name: str(row[name])
            for name in ("subsample", "first_block", "second_block")
            if name in row
        }
        line = lines.setdefault(tuple(labels.values()), labels | {"firms": row["firms"]})
        value = row["correlation"]
        line[f"{row['method']} cov"] = fixed(row["covariance"])
        line[f"{row['method']} corr"] = "-" if value is None else f"{value:.4f}"
    return listed(list(lines.values()), len(labels), most=80)


def _explained(rows: Rows) -> str:
    percents = ("share", "rows_kept")
    lines = [
        {**row, **{n: None if row[n] is None else f"{row[n]:.1%}" for n in percents}}
        for row in rows
    ]
    note = wrap(
        "leave_out removes the noise from both sides, at the firms that have a value in both "
        "halves of the workers. The table sample is that of the effects; values use all firms."
    )
    table = labelled(lines, "method")
    return f"The share of var_firm that the flow values explain:\n{table}\n{note}"


def _answers_only(tables: Tables, layouts: Layouts) -> list[str]:
    """Of many subsamples, the steps and the coefficients would bury the answer."""
    split = any("subsample" in row for row in tables.get("sample", []))
    hidden = {"decomposition", "coefficients", *["sample"] * split}
    return in_turn(tables, {name: show for name, show in layouts.items() if name not in hidden})


BETWEEN_DISPLAY = Display(
    {"between": _between}, BETWEEN_FIGURES, _answers_only, main="between", article=articles.between
)
GAPS_DISPLAY = Display(
    {"gaps": _gaps, "correlations": _correlations},
    GAPS_FIGURES,
    _answers_only,
    centred=False,
    article=articles.gaps,
)
DYNAMICS_DISPLAY = Display({"autocovariances": _autocovariances}, DYNAMICS_FIGURES, _answers_only)
VALUES_DISPLAY = Display({"explained": _explained}, VALUES_FIGURES, _answers_only, main="explained")
