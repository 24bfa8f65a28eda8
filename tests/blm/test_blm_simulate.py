"""The BLM models of `simulate`, and the search model against the paper's Table S1."""

import numpy as np
import pandas as pd
import pytest
from blm_panels import (
    MEANS,
    PAPER_RHOS,
    SDS,
    SHARES,
    components,
    dynamic_panel,
    static_panel,
    table,
)
from panels import parameters
from twoway_sql.udfs.blm import job_search
from twoway_sql.udfs.blm.cross_section import projection

import twoway_sql as tw

# Shares of the worker, the firm, sorting and the residual, and the correlation.
TABLE_S1 = {
    "positive": [0.645, 0.045, 0.128, 0.181, 0.375],
    "negative": [0.903, 0.104, -0.168, 0.161, -0.274],
}


def shares(fit):
    return [*list(components(fit, "share").values())[1:5], components(fit)["corr_worker_firm"]]


@pytest.mark.parametrize("matching", TABLE_S1)
def test_the_search_model_is_near_table_s1(matching):
    rows = projection(job_search.search_economy(6, 10, matching == "positive")).rows("")
    # The distances that docs/blm.md reports: the paper leaves parameters out.
    assert [row.share for row in rows[1:5]] == pytest.approx(TABLE_S1[matching][:4], abs=0.03)
    assert rows[5].estimate == pytest.approx(TABLE_S1[matching][4], abs=0.05)


def test_the_search_equilibrium_is_stationary():
    found = job_search.solve(6, 10, positive=True)
    matches, separation = found.matches, job_search.SEPARATION
    kept = matches * found.stays + np.einsum("xy,xyz->xz", matches, found.moves)
    vacancies = job_search.JOBS / 10 - (1 - separation) * matches.sum(axis=0)
    unemployed = 1 / 6 - matches.sum(axis=1, keepdims=True)
    # Every match is acceptable here. Averaged decisions settle only to about 1e-3.
    hired = job_search.OFFERS_OUT_OF_WORK * unemployed * vacancies / vacancies.sum()
    np.testing.assert_allclose(kept + hired, matches, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("firms", "classes"), [(5_000, "classify"), (200, 10)])
def test_blm_recovers_the_search_model_with_positive_sorting(con, firms, classes):
    """With the true classes, or with firms so large that k-means finds them."""
    truth = tw.simulate(model="search", workers=500_000, firms=firms, periods=[1, 2], con=con)
    tw.classify(truth, given="firm_class", con=con)
    fit = tw.blm(truth, classes=classes, con=con)
    print(shares(fit), shares(truth))
    # The paper's own estimates are off by up to 0.023.
    assert shares(fit) == pytest.approx(shares(truth), abs=0.03)
    assert "earn about the same" not in " ".join(fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_with_negative_sorting_blm_recovers_the_wages_and_the_shares(con, seed):
    """The best type earns what a middling one does in some classes: see docs/blm.md."""
    options = {"workers": 500_000, "firms": 5_000, "periods": [1, 2], "seed": seed, "con": con}
    truth = tw.simulate(model="search", matching="negative", **options)
    tw.classify(truth, given="firm_class", con=con)
    fit = tw.blm(truth, classes="classify", con=con)
    rows = truth["panel"].df().query("period == 1").drop(columns="firm_class")
    rows = rows.merge(fit["firm_classes"].df(), on="firm")
    means = rows.groupby(["worker_type", "firm_class"]).outcome.mean().unstack().to_numpy()
    # Neighbouring types are about 0.04 apart.
    assert np.abs(table(fit, "wages", "mean", 6, 10, 2)[..., 0] - means).mean() < 0.004
    print(shares(fit), shares(truth))
    assert shares(fit)[:4] == pytest.approx(shares(truth)[:4], abs=0.03)
    assert "earn about the same" in " ".join(fit.warnings)


@pytest.mark.parametrize("model", ["blm", "search", "blm_dynamic", "blm_regression"])
def test_true_effects_add_up_to_the_outcome_but_for_noise(model):
    fit = tw.simulate(model=model, workers=20_000, firms=20)
    rows = fit["panel"].df()
    error = rows.outcome - rows.worker_effect - rows.firm_effect - rows.match_effect
    sd = 0.034 if model == "search" else 0.2
    np.testing.assert_allclose(error.groupby(rows.period).std(), sd, rtol=0.03)
    np.testing.assert_allclose(error.groupby(rows.firm_class).mean(), 0, atol=sd / 15)
    assert (rows.groupby("firm").firm_class.nunique() == 1).all()
    first = rows[rows.period == 1 + (model == "blm_dynamic")]
    assert components(fit)["var_firm"] == pytest.approx(first.firm_effect.var(ddof=0))
    if model != "search":
        assert components(fit)["corr_worker_firm"] == pytest.approx(0.3, abs=0.04)
        moves = np.diff(rows.firm.to_numpy().reshape(20_000, -1)) != 0
        assert moves.mean(axis=0).max() == pytest.approx(0.1, abs=0.01)


def test_it_draws_from_given_parameters(con, tmp_path):
    cells = np.indices((3, 3)).reshape(2, -1) + 1
    columns = {"mean": MEANS.ravel(), "sd": SDS.ravel(), "share": SHARES.ravel()}
    given = pd.DataFrame({"worker_type": cells[0], "firm_class": cells[1], **columns})[::-1]
    given.to_csv(tmp_path / "given.csv", index=False)
    options = {"model": "blm", "workers": 40_000, "periods": [1, 2], "con": con}
    rows = tw.simulate(parameters=str(tmp_path / "given.csv"), **options)["panel"].df()
    found = rows[rows.period == 1].groupby(["worker_type", "firm_class"]).outcome
    # Three standard errors, with 2,600 workers or more in a cell.
    for values, truth in (
        (found.mean(), MEANS),
        (found.std(), SDS),
        (found.size() / 4e4, SHARES / 3),
    ):
        np.testing.assert_allclose(values, truth.ravel(), atol=0.008)
    con.execute("CREATE TABLE short AS FROM given LIMIT 8")
    with pytest.raises(tw.TwowayError, match="8 rows for 3 types and 3 classes"):
        tw.simulate(parameters="short", **options)


@pytest.mark.parametrize("model", ["blm", "blm_dynamic"])
def test_it_draws_from_a_stored_fit(model, con):
    frame = static_panel(0) if model == "blm" else dynamic_panel(0, 8_000, after=(0, 0.05, 0.1))
    options = {"classes": 3, "types": 3, "starts": 4, "con": con}
    if model == "blm_dynamic":
        options |= {name: rho for name, rho in PAPER_RHOS.items() if name != "rho_3_2_movers"}
    fit = getattr(tw, model)(frame, **options)
    periods = range(frame.period.nunique())
    panel = tw.simulate(
        model=model, parameters=model, workers=60_000, firms=30, periods=periods, con=con
    )
    again = getattr(tw, model)(panel, name="again", **options)
    # Three standard errors of the second fit.
    for name, column in (("wages", "mean"), ("wages", "sd"), ("mover_shares", "share")):
        expected = table(fit, name, column, -1)
        np.testing.assert_allclose(
            table(again, name, column, -1), expected, atol=0.05 if column == "share" else 0.02
        )
    for name in PAPER_RHOS if model == "blm_dynamic" else ():
        assert parameters(again)[name] == pytest.approx(parameters(fit)[name], abs=0.04)
    with pytest.raises(tw.TwowayError, match="is a fit of simulate"):
        tw.simulate(model=model, parameters="simulate", periods=periods, con=con)
