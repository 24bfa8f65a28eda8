"""How a fit of `akm` is shown."""

from collections.abc import Mapping
from typing import Any

from ...results.display import Display, Layouts, Tables, in_turn
from ...results.figures.decomposition import SHARES
from ...results.figures.drawing import COLOURS
from ...results.markup import METHOD_COLOURS, METHOD_NOTES, METHODS
from ...results.summary import Rows, fixed, intervals, labelled, listed, number, scalars, wrap
from .figures import FIGURES

METHODS.update(plug_in="Plug-in", homoskedastic="Homoskedastic", leave_out="Leave-out")
METHOD_NOTES.update(
    plug_in="moments of the least-squares effects, which are biased when few workers move",
    homoskedastic="corrected as in Andrews, Gill, Schank and Upward (2008)",
    leave_out="corrected as in Kline, Saggio and Sølvsten (2020)",
)
# The preferred method gets the strongest colour.
METHOD_COLOURS.update(plug_in="#B0B0B0", homoskedastic=COLOURS[1], leave_out=COLOURS[0])

_COVERAGE = ("share_kept", "var_firm_all_low", "var_firm_all_high")


def with_coverage(rows: Rows) -> str:
    share, low, high = map({row["parameter"]: row["estimate"] for row in rows}.get, _COVERAGE)
    text = scalars([row for row in rows if row["parameter"] not in _COVERAGE])
    if share is None:
        return text
    sentence = f"The estimation sample keeps {rows[0].get('of_input', share):.1%} of the records."
    if low and high and share < 1:
        sentence += (
            f" Over all usable ones var_firm could be {fixed(low)} to {fixed(high)}, if the "
            "excluded firms' variance is within half of the others' and their mean within one "
            "standard deviation."
        )
    return f"{wrap(sentence)}\n{text}"


def counted_from_input(tables: Tables) -> Tables:
    """`share_kept` is of the usable main jobs, which can be far fewer than a reader expects."""
    steps = [row for row in tables.get("sample", []) if row["rows"]]
    if not steps or not tables.get("parameters"):
        return tables
    share = {"of_input": steps[-1]["rows"] / steps[0]["rows"]}
    return {**tables, "parameters": [{**row, **share} for row in tables["parameters"]]}


def whole_variance(rows: Rows) -> str:
    """What the controls add, by the last method."""
    last = {row["component"]: row for row in rows if row["method"] == rows[-1]["method"]}
    if not last["var_controls"]["estimate"]:
        return ""
    shares = [
        f"{name} {row['share']:.1%}" for name, row in last.items() if row["share"] is not None
    ]
    return wrap(
        "The shares above are of var_outcome, which is net of the controls. Before those, "
        f"var_total is {fixed(last['var_total']['estimate'])}, and its {rows[-1]['method']} "
        f"shares are: {', '.join(shares[1:])} (full_decomposition)."
    )


def _by_subsample(tables: Mapping[str, Rows]) -> str:
    """A line for each subsample and method, and then what each subsample's sample covers."""
    lines: dict[Any, dict[str, Any]] = {}
    for row in tables["decomposition"]:
        first = {name: row[name] for name in ("subsample", "method")}
        line = lines.setdefault((row["subsample"], row["method"]), first)
        if row["component"] in ("var_outcome", "var_worker", "var_firm", "cov_worker_firm"):
            line[row["component"]] = fixed(row["estimate"])
    covers = {
        row["subsample"]: {"subsample": row["subsample"], "rows": row["rows"]}
        | dict.fromkeys(_COVERAGE)
        for row in tables.get("sample", [])
    }
    for row in tables.get("parameters", []):
        if row["parameter"] in _COVERAGE and row["subsample"] in covers:
            covers[row["subsample"]][row["parameter"]] = row["estimate"]
    parts = [listed(list(lines.values()), labels=2, most=150)]
    parts += [listed(list(covers.values()), most=50)] if covers else []
    return "\n\n".join(parts)


def _mobility(tables: Mapping[str, Rows]) -> str:
    """One sentence on how much limited mobility matters, in the subsample where it does most."""
    medians = {
        row.get("subsample"): row["value"]
        for row in tables["network"]
        if row["statistic"] == "movers_per_firm_median"
    }
    found: dict[Any, dict[str, float]] = {}
    for row in tables.get("decomposition", []):
        if row["component"] == "var_firm" and row.get("subsample") in medians:
            found.setdefault(row.get("subsample"), {})[row["method"]] = row["estimate"]
    noise = {}
    for subsample, by_method in found.items():
        corrected = by_method.get("leave_out", by_method.get("homoskedastic"))
        if corrected is not None and by_method.get("plug_in", 0) > 0:
            noise[subsample] = 1 - corrected / by_method["plug_in"]
    if not medians:
        return ""
    for row in tables["network"]:
        if row["statistic"] == "bottleneck_error" and row["value"] is not None:
            where = f"in {row['subsample']}" if "subsample" in row else "here"
            return wrap(
                f"Limited mobility matters a great deal {where}: a bottleneck gives var_firm a "
                f"standard error of {row['value']:.2g}."
            )
    subsample = max(medians, key=lambda key: noise.get(key, -float("inf")))
    movers = f"the median firm has {number(medians[subsample])} mover"
    movers += "s" * (medians[subsample] != 1)
    if subsample not in noise:
        return wrap(f"How much limited mobility matters cannot be measured here: {movers}.")
    share = noise[subsample]
    verdict = "little" if share < 0.05 else "somewhat" if share < 0.2 else "a great deal"
    where = "here" if subsample is None else f"in {subsample}, where it matters most"
    part = "all" if share >= 1 else "under 1%" if share < 0.01 else f"{share:.0%}"
    return wrap(
        f"Limited mobility matters {verdict} {where}: {movers}, and estimation noise makes up "
        f"{part} of the plug-in var_firm."
    )


def _covariate_shares(rows: Rows) -> str:
    lines: dict[Any, dict[str, Any]] = {}
    for row in rows:
        labels = {name: row[name] for name in ("subsample", "covariate") if name in row}
        line = lines.setdefault(tuple(labels.values()), labels)
        line[row["method"]] = None if row["share"] is None else f"{row['share']:.1%}"
    return "The share of var_firm that each explains alone:\n" + labelled(
        list(lines.values()), "covariate"
    )


def _arrange(tables: Tables, layouts: Layouts) -> list[str]:
    parts = []
    if "subsample" in next(iter(tables.get("decomposition", [])), ()):
        parts.append(_by_subsample(tables))
        layouts = {
            name: layouts[name]
            for name in ("intervals", "projections", "tests", "covariate_shares")
        }
    parts += in_turn(counted_from_input(tables), layouts)
    return [*parts, _mobility(tables) if tables.get("network") else ""]


DISPLAY = Display(
    sections={
        "full_decomposition": whole_variance,
        "intervals": intervals,
        "projections": lambda rows: labelled(rows, "kind", "term"),
        "tests": lambda rows: labelled(rows, "test"),
        "covariate_shares": _covariate_shares,
        "parameters": with_coverage,
        "network": lambda rows: "",
    },
    figures=[*SHARES, *FIGURES],
    arrange=_arrange,
    saved="residuals",
)
