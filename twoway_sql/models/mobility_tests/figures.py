"""Figures of `mobility_tests`: each statistic among those of simulated exogenous outcomes."""

from typing import TYPE_CHECKING

from ...results.figures.drawing import COLOURS, Figures, Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES = Figures()

_AMONG = "among those of outcomes simulated under exogenous mobility."


@FIGURES.add(
    "match_effects",
    f"The statistic of the match effects test, {_AMONG}",
    tables=["tests", "draws"],
)
def _match_effects(axes: "Axes", panel: Panel) -> None:
    _among_draws(axes, panel, "match_effects")


@FIGURES.add(
    "productive_workforce",
    f"The statistic of the productive workforce test, {_AMONG}",
    tables=["tests", "draws"],
)
def _productive_workforce(axes: "Axes", panel: Panel) -> None:
    _among_draws(axes, panel, "productive_workforce")


def _among_draws(axes: "Axes", panel: Panel, test: str) -> None:
    """On the scale by which `p_value` ranks them, with the law behind `asymptotic_p_value`."""
    import numpy as np
    from scipy.stats import chi2

    (found,) = (row for row in panel.rows("tests") if row["test"] == test)
    if found["statistic"] is None:
        axes.text(0.5, 0.5, f"The sample is too small for {test}.", ha="center")
        axes.set_axis_off()
        return
    simulated = [row["statistic"] - row["df"] for row in panel.rows("draws") if row["test"] == test]
    label = f"{len(simulated):,} exogenous draws"
    axes.hist(simulated, "sqrt", density=True, color=COLOURS[4], label=label)
    df = found["df"]
    # With one or two degrees of freedom the density is highest at zero, and would dwarf the rest.
    low, high = chi2.ppf([0.2 if df < 3 else 0.001, 0.999], df)
    points = np.linspace(low, high, 200)
    axes.plot(points - df, chi2.pdf(points, df), "--", color="black", label="Chi-squared law")
    label = f"Observed (p = {found['p_value']:.2g})"
    axes.axvline(found["statistic"] - df, color=COLOURS[5], label=label)
    axes.set(xlabel="Statistic less its degrees of freedom", ylabel="Density")
