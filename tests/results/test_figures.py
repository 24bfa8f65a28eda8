"""`Fit.plot`: the numbers that figures show, their text, and the registry."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import odd_fits
import pytest
from odd_fits import LABELS, NAME

import twoway_sql as tw
from twoway_sql.engines.backend import ConnectionBackend


@pytest.fixture(scope="module")
def fitted():
    with tw.connect() as con:
        yield odd_fits.fill(con)


def heights(figure):
    return [bar.get_height() for bar in figure.axes[0].patches]


def test_each_fit_has_its_figures_and_no_row_leaves_the_database(fitted, monkeypatch):
    execute, sizes = ConnectionBackend.execute, []

    def counted(self, statement):
        sizes.append(len(rows := execute(self, statement)))
        return rows

    monkeypatch.setattr(ConnectionBackend, "execute", counted)
    settings = dict(dict.items(matplotlib.rcParams))
    figures = {
        name: list(tw.load(name, fitted).plot()) for name in ("akm", "event_study", "describe")
    }
    assert figures == {
        "akm": ["decomposition", "movers_per_firm", "firm_effects", "residuals"],
        "event_study": ["event_study", "symmetry"],
        "describe": [],
    }
    assert max(sizes) <= 100
    assert dict(dict.items(matplotlib.rcParams)) == settings


def test_bars_are_the_shares_of_the_chosen_subsample(fitted):
    fit = tw.load(NAME, fitted)
    rows = fit["decomposition"].filter("subsample = '=1+1' AND share < 1")["share"].fetchall()
    assert heights(fit.plot("decomposition", subsample="=1+1")) == [share for (share,) in rows]


def test_movers_per_firm_match_a_count_in_pandas(fitted):
    fit = tw.load("akm", fitted)
    matches = fit["observations"].df()[["worker", "firm"]].drop_duplicates()
    matches["mover"] = matches.groupby("worker")["firm"].transform("size") > 1
    bins = matches.groupby("firm")["mover"].sum().map(lambda count: int(count).bit_length())
    expected = bins.value_counts(normalize=True).sort_index().tolist()
    assert heights(fit.plot("movers_per_firm"))[: len(expected)] == pytest.approx(expected)


def test_the_histogram_matches_numpy(fitted):
    fit = tw.load("akm", fitted)
    effects = fit["firm_effects"].fetchnumpy()["effect"]
    expected, _ = np.histogram(effects, bins=7, density=True)
    assert heights(fit.plot("firm_effects")) == pytest.approx(expected[expected > 0])


def test_residual_cells_match_pandas(fitted):
    fit = tw.load("akm", fitted)
    rows = fit["residuals"].df()
    deciles = [
        (10 * (rows[effect].rank() - 0.5) // len(rows)).astype(int)
        for effect in ("worker_effect", "firm_effect")
    ]
    means = rows["residual"].groupby(deciles).mean().unstack().reindex(range(10), columns=range(10))
    drawn = fit.plot("residuals").axes[0].collections[0].get_array().filled(np.nan)
    np.testing.assert_allclose(drawn, means, atol=1e-12)


def test_event_study_lines_are_the_stored_means(fitted):
    fit = tw.load("event_study", fitted)
    lines = {line.get_label(): line for line in fit.plot("event_study").axes[0].lines}
    means = fit["event_study"].filter("origin = 4 AND destination = 1")["mean"].fetchall()
    assert list(lines["4 to 1"].get_ydata()) == [mean for (mean,) in means]


def test_labels_are_drawn_as_text(fitted):
    figures = tw.load(NAME, fitted).plot()
    for name in ("subsamples", "residuals"):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            matplotlib.figure.Figure.savefig(figures[name], svg := io.StringIO(), format="svg")
        for label in (">$x$<", ">&lt;script&gt;<", ">=1+1<", ">a_b|c&amp;<"):
            assert label in svg.getvalue()
    meshes = [axes.collections[0] for axes in figures["residuals"].axes[: len(LABELS)]]
    assert len({mesh.get_clim() for mesh in meshes}) == 1


def test_a_figure_says_when_it_leaves_windows_out(fitted, monkeypatch):
    monkeypatch.setattr("twoway_sql.results.figures.canvas.MOST_PANELS", 2)
    figure = tw.akm("records", rolling=4, name="windows", con=fitted).plot("firm_effects")
    assert [axes.get_title() for axes in figure.axes] == ["1 to 4", "2 to 5"]
    assert "first 2 of 3" in figure.get_supxlabel()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_unknown_names_get_a_suggestion(fitted):
    with pytest.raises(tw.TwowayError, match="Did you mean 'residuals'"):
        tw.load("akm", fitted).plot("residual")
    with pytest.raises(tw.TwowayError, match="There are no subsamples"):
        tw.load("akm", fitted).plot(subsample="north")


def test_matplotlib_is_imported_late_and_pyplot_never():
    code = """
import sys, twoway_sql as tw, twoway_sql.cli
fit = tw.simulate(workers=20, firms=3)
fit._repr_html_()
print("matplotlib" in sys.modules)
fit.plot()
print("matplotlib.pyplot" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False"] * 2


def test_each_interval_fills_an_axis_of_its_own(fitted):
    fit = tw.akm("records", std_errors=True, group_by=["hash(region) % 1"], name="se", con=fitted)
    for subsample in (None, "0"):
        columns = fit.plot("intervals", subsample=subsample).axes
        stored = fit["intervals"].select("lower, upper").fetchall()
        for axes, ends in zip(columns, stored, strict=True):
            assert tuple(axes.collections[0].get_segments()[0][:, 0]) == ends
            assert np.ptp(ends) > np.ptp(axes.get_xlim()) / 2
        assert columns[0].get_yticklabels()[0].get_text() == "(hash(region) % 1) = 0"


def test_every_bin_of_movers_has_a_tick(fitted):
    for axes in tw.load(NAME, fitted).plot("movers_per_firm").axes:
        assert {round(bar.get_center()[0]) for bar in axes.patches} <= set(axes.get_xticks())
