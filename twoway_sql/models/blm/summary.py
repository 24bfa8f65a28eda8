"""How the fits of the BLM models are shown."""

from typing import Any

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.markup import METHOD_NOTES, METHODS
from ...results.summary import Rows, fixed, intervals, labelled, listed, scalars, wrap
from ..classes.covariates import by_class
from .figures import FIGURES

METHODS.update(blm="BLM", blm_dynamic="BLM, dynamic", blm_regression="BLM, regression")
_SOURCE = "of Bonhomme, Lamadon and Manresa, whose firm effects are those of firm classes"
METHOD_NOTES.update(
    blm=f"the static mixture {_SOURCE}",
    blm_dynamic=f"the dynamic mixture {_SOURCE}",
    blm_regression=f"the interactive regression {_SOURCE}",
)

_IN_WORDS = ("share_of_rows", "share_of_moves", "dynamics_by_changes")


def _parts(rows: Rows) -> str:
    between, within = (next(r for r in rows if r["part"] == part) for part in ("between", "within"))
    text = "var_firm is the variance between firm classes. "
    if within["estimate"] is None:
        return wrap(text + "Too few movers share a firm to estimate the variance within them.")
    total, share = (between[name] + within[name] for name in ("estimate", "share"))
    return wrap(
        f"{text}With the {fixed(within['estimate'])} within them, that of firm effects is "
        f"{fixed(total)}, or {share:.1%}."
    )


def _robustness(rows: Rows) -> str:
    """A line for each fit, with the shares and the correlation across."""
    lines: dict[tuple[int, int], dict[str, Any]] = {}
    for row in rows:
        first = {name: row[name] for name in ("classes", "types")}
        line = lines.setdefault((row["classes"], row["types"]), first)
        if row["component"] == "corr_worker_firm":
            line[row["component"]] = row["estimate"] and f"{row['estimate']:.3f}"
        elif row["component"] != "var_outcome":
            line[row["component"]] = f"{row['share']:.1%}"
    return listed(list(lines.values()), labels=0, most=len(lines))


def _tests(rows: Rows) -> str:
    shown = {"endogenous_mobility": "move_rates", "state_dependence": "state_dependence"}
    lines = [listed(rows)]
    for row in rows:
        if row["p_value"] is None or row["p_value"] > 0.05:
            lines.append(
                wrap(
                    f"There is no evidence of {row['test'].replace('_', ' ')} at the 5% level: do "
                    f"not read it into {shown[row['test']]} or class_shifts."
                )
            )
    return "\n".join(lines)


def _parameters(rows: Rows) -> str:
    values = {row["parameter"]: row["estimate"] for row in rows}
    of_rows, of_moves, by_changes = (values.get(name) for name in _IN_WORDS)
    sentences = []
    if of_rows is not None and of_moves is not None:
        sentences.append(f"The fit uses {of_rows:.0%} of the rows and {of_moves:.0%} of the moves.")
        if min(of_rows, of_moves) < 0.5 and "rho_1_2" not in values and "lag" not in values:
            sentences.append("On a long panel, the option lag pools more periods.")
    if by_changes:
        sentences.append(
            "Types and classes leave effects that last a whole job (var_lasting), so the dynamics "
            "are estimated from changes of pay within jobs."
        )
    rest = scalars([row for row in rows if row["parameter"] not in _IN_WORDS])
    return "\n".join(filter(None, [wrap(" ".join(sentences)), rest]))


DISPLAY = Display(
    sections={
        "parts": _parts,
        "robustness": _robustness,
        "class_covariates": by_class,
        "intervals": intervals,
        "reallocation": listed,
        "state_dependence": lambda rows: labelled(rows, "part"),
        "tests": _tests,
        "parameters": _parameters,
    },
    figures=[*FIGURES, *SHARES],
)
