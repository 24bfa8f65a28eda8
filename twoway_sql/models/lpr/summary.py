"""How a fit of `lpr` is shown."""

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.markup import METHOD_NOTES, METHODS
from ...results.summary import Rows, intervals, labelled, listed
from . import career_figures, figures

METHODS.update(lpr="LPR")
METHOD_NOTES.update(lpr="the mixture of Lentz, Piyapromdee and Robin")


def _overfitting(rows: Rows) -> str:
    if not rows[0]["sweeps"]:
        return "No firm's class is in doubt."
    lines = [{name: row[name] for name in ("component", "estimate", "redrawn")} for row in rows[1:]]
    return "With firms' classes drawn by their chances:\n" + listed(lines)


def _sorting(rows: Rows) -> str:
    hidden = ("lower", "upper", "corrected", "employment_std_error", "mutual_information_std_error")
    shown = [{name: value for name, value in row.items() if name not in hidden} for row in rows]
    return labelled(shown, "allocation")


DISPLAY = Display(
    sections={
        "intervals": intervals,
        "overfitting": _overfitting,
        "models": lambda rows: listed(rows, labels=0) if len(rows) > 1 else "",
        "sorting": _sorting,
        "counterfactuals": lambda rows: labelled(rows, "counterfactual"),
    },
    figures=[*SHARES, *figures.FIGURES, *career_figures.FIGURES],
)
