"""Categorical covariates of effects, their shares of var_firm, and binned scatters."""

import numpy as np
import pandas as pd
import pytest
from dense import indicators, sample_rows
from dense_questions import Additive, errors, is_centred, keyed, thin_network

import twoway_sql as tw


@pytest.fixture(scope="module")
def firms(panel):
    sector = np.array(["farms", "mills", "shops", None])[panel.firm % 4]
    return panel.assign(sector=sector, size=np.sqrt(panel.firm) + panel.period % 2)


@pytest.fixture(scope="module")
def fit(firms):
    covariates = {"firm_covariates": ["i.sector", "size"], "worker_covariates": ["i.region"]}
    return tw.akm(firms, weights="hours", **covariates)


def test_a_category_is_its_indicators(firms, fit):
    written_out = {
        "firm_covariates": ["sector = 'mills'", "sector = 'shops'", "size"],
        "worker_covariates": ["region = 17", "region = 900"],
    }
    expected = tw.akm(firms, weights="hours", **written_out)
    rows = fit["projections"].fetchall()
    assert [row[:3] for row in rows if row[2] is None] == [
        ("sector=farms", 0, None),
        ("region=3", 0, None),
    ]
    found = [row[1:4] for row in rows if row[2] is not None]
    assert np.array(found) == pytest.approx(
        np.array([row[1:4] for row in expected["projections"].fetchall()])
    )
    assert keyed(fit["tests"], "test, df", "statistic") == pytest.approx(
        keyed(expected["tests"], "test, df", "statistic")
    )


def test_shares_equal_dense_algebra(firms, fit):
    dense, found = (
        Additive(firms, "hours"),
        keyed(fit["covariate_shares"], "covariate, method", "share"),
    )
    known = dense.rows.sector.notna().to_numpy()
    for covariate, rows, design in (
        ("i.sector", known, indicators(dense.rows.sector[known])),
        ("size", known | True, np.column_stack([dense.w**0, dense.rows["size"]])),
    ):
        w, psi = dense.w[rows], dense.psi[rows]
        line = design @ np.linalg.solve(design.T * w @ design, design.T * w @ psi)
        for method in ("plug_in", "leave_out"):
            share = dense.covariance(line, line, w, method) / dense.covariance(psi, psi, w, method)
            # The effects are solved to 1e-10.
            assert found[covariate, method] == pytest.approx(share, abs=1e-8)
    assert "explains alone" in str(fit)


def test_bins_hold_equal_weight_and_their_mean_effects(firms, fit):
    dense = Additive(firms, "hours")
    rows = dense.rows.assign(effect=(dense.psi - dense.w @ dense.psi / dense.w.sum()) @ dense.y)
    weight = rows.groupby("size").hours.sum()
    rows["bin"] = rows["size"].map((20 * (weight.cumsum() - weight / 2) / weight.sum()).astype(int))

    def means(key, column):
        return (
            (rows[column] * rows.hours).groupby(rows[key]).sum() / rows.groupby(key).hours.sum()
        ).tolist()

    found = pd.DataFrame(fit["binned_effects"].fetchall(), columns=fit["binned_effects"].columns)
    sectors, sizes = (found[found.covariate == name] for name in ("i.sector", "size"))
    assert sectors.level.tolist() == ["farms", "mills", "shops"]
    assert sectors.effect.tolist() == pytest.approx(means("sector", "effect"))
    assert sizes.effect.tolist() == pytest.approx(means("bin", "effect"))
    assert sizes.value.tolist() == pytest.approx(means("bin", "size"))
    assert [axes.get_xlabel() for axes in fit.plot("firm_covariates").axes] == ["sector", "size"]


def test_too_many_levels_are_refused_and_one_level_is_dropped(panel):
    with pytest.raises(tw.TwowayError, match="more than 500 terms"):
        tw.akm(panel, firm_covariates=["i.hours"])
    fit = tw.akm(panel, firm_covariates=["i.(firm >= 0)"])
    assert any("constant throughout" in warning for warning in fit.warnings)
    assert "firm_covariates" not in fit.plot()


@pytest.mark.slow
def test_the_corrected_share_is_centred_on_the_truth_of_a_thin_network():
    rows, rng, found = sample_rows(thin_network()), np.random.default_rng(4), []
    for seed in range(100):
        frame = rows.assign(outcome=rows.alpha + rows.psi + errors(rows, rng))
        fit = tw.akm(frame, firm_covariates=["i.industry"], draws=64, seed=seed)
        found.append(keyed(fit["covariate_shares"], "method", "share"))
    truth = rows.groupby("industry").psi.transform("mean").var() / rows.psi.var()
    assert is_centred([each["leave_out",] for each in found], truth)
    assert not is_centred([each["plug_in",] for each in found], truth)
