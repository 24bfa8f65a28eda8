"""The grid of WAIC, the changes of AKM's residuals, and the regressions of firms' traits."""

import itertools

import numpy as np
import pandas as pd
import pytest
from literal_ams import endogenous_panel
from panels import estimates, parameters
from test_ams import SHORT, everything
from twoway_sql.udfs.ams.record import Record

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.jobs import checkpoint


@pytest.fixture(scope="module")
def frame():
    """Revenue rises by 2 with the firm's effect, and by 0.5 with its mean worker effect."""
    frame = endogenous_panel(seed=2, workers=600, firms=45)
    noise = np.random.default_rng(0).normal(0, 0.02, 45)[frame.firm]
    revenue = 2 * frame.pay + 0.5 * frame.groupby("firm").skill.transform("mean") + noise
    return frame.assign(revenue=revenue.where((frame.firm > 2) & (frame.period > 2000)))


@pytest.fixture(scope="module")
def fit(frame):
    options = {"types": 3, "classes": 3, "match_types": 2, "burn_in": 80, "draws": 60, "thin": 3}
    return tw.ams(frame, controls=["x"], firm_traits=["revenue"], chains=1, **options)


@pytest.fixture(scope="module")
def akm_rows(frame):
    """AKM by dense least squares."""
    workers, firms = (pd.get_dummies(frame[c]).to_numpy(float) for c in ("worker", "firm"))
    within = np.column_stack([frame.outcome, frame.x, firms[:, 1:]])
    within -= workers @ (workers.T @ within / workers.sum(axis=0)[:, None])
    slopes = np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=None)[0]
    rows = frame.assign(controls=slopes[0] * frame.x, psi=firms[:, 1:] @ slopes[1:])
    rows["residual"] = within[:, 0] - within[:, 1:] @ slopes
    return rows.assign(theta=rows.outcome - rows.controls - rows.psi - rows.residual)


def test_residual_changes_are_those_of_direct_moves(fit, akm_rows):
    firms = akm_rows.groupby("firm").psi.agg(["mean", "size"]).sort_values("mean")
    decile = 1 + 10 * (firms["size"].cumsum() - firms["size"] / 2) // len(akm_rows)
    rows = akm_rows.assign(decile=akm_rows.firm.map(decile))
    moves = rows.merge(rows.assign(period=rows.period - 1), on=["worker", "period"])
    moves = moves.query("firm_x != firm_y").eval("change = residual_y - residual_x")
    cells = moves.groupby(["decile_x", "decile_y"])
    firms = cells[["firm_x", "firm_y"]].nunique().min(axis=1)
    columns = [cells.change.agg(["mean", "sem", "size"]), cells.worker.nunique(), firms]
    expected = pd.concat(columns, axis=1).reset_index().to_numpy()
    found = fit["residual_changes"].df().to_numpy(float)
    assert found == pytest.approx(expected, abs=1e-8, nan_ok=True)
    lines = fit.plot("residual_changes").axes[0].lines
    shown = np.concatenate([line.get_ydata() for line in lines[:-1]])
    assert sorted(shown[~np.isnan(shown)]) == sorted(found[found[:, 4] >= 5, 2])


def test_a_trait_is_regressed_on_the_parts_of_both_models(fit, akm_rows):
    table = fit["trait_regressions"].df().set_index(["method", "term"])
    parts = ["theta", "psi", "controls"]
    centred = akm_rows.assign(**(akm_rows[parts] - akm_rows[parts].mean()))
    firms = centred.groupby("firm")[["revenue", *parts]].mean().dropna().assign(constant=1)
    weights = np.linalg.pinv(x := firms.drop(columns="revenue").to_numpy())
    slopes = weights @ firms.revenue
    errors = np.sqrt(weights**2 @ (firms.revenue - x @ slopes) ** 2 * 42 / 38)
    akm = table.loc["akm"].drop("match")
    assert akm.estimate.tolist() == pytest.approx(slopes)
    assert akm.std_error.tolist() == pytest.approx(errors)
    # AKM's residuals add up to zero in every firm.
    assert np.isnan(table.estimate["akm", "match"])
    assert set(table.firms) == {42}
    assert set(table.workers) == {akm_rows[akm_rows.firm > 2].worker.nunique()}
    for term, true in {"worker": 0.5, "firm": 2, "match": 0, "controls": 0}.items():
        own = table.loc["ams", term]
        assert own.estimate == pytest.approx(true, abs=3.5 * own.std_error)
    # Endogenous mobility hides a part of the firm effects from AKM, which inflates their slope.
    assert abs(table.estimate["ams", "firm"] - 2) < 0.5 * abs(table.estimate["akm", "firm"] - 2)
    assert "revenue" in repr(fit)


def test_lists_fit_every_combination_and_keep_the_lowest_waic(frame, con, monkeypatch):
    options = SHORT | {"controls": ["x"], "chains": 1, "thin": 2, "con": con}
    lists = {"types": [3, 1], "match_types": (1, 2)}
    fit = tw.ams(frame, **options | lists)
    table, whole, shown = fit["waic"].df(), everything(fit), repr(fit)
    shapes = table[["types", "classes", "match_types"]].to_numpy().tolist()
    assert shapes == list(map(list, itertools.product([1, 3], [2], [1, 2])))
    assert table.chosen.tolist() == (table.waic == table.waic.min()).tolist()
    assert table.difference.tolist() == pytest.approx(table.waic - table.waic.min())
    assert "difference" in shown
    best = table[table.chosen].iloc[0]
    alone = tw.ams(frame, **options | {"types": best.types, "match_types": best.match_types})
    assert "difference" not in repr(alone)
    assert everything(alone) | {"waic": whole["waic"]} == whole
    for name in ("waic", "log_likelihood", "max_r_hat"):
        assert parameters(alone)[name] == pytest.approx(best[name])

    advance, calls = Record.advance, []

    def counted(record, pivot):
        calls.append((record.chain.problem.model.shape, record.chain.sweeps))
        if len(calls) == 42:
            raise KeyboardInterrupt
        advance(record, pivot)

    monkeypatch.setattr(checkpoint, "SECONDS", 0)
    monkeypatch.setattr(Record, "advance", counted)
    with pytest.raises(KeyboardInterrupt):
        tw.ams(frame, **options | lists)
    assert everything(tw.ams(frame, **options | lists)) == whole
    assert calls[42] == ((3, 2, 2), 4)


def test_lists_and_traits_from_sql_and_the_command_line(frame, con, tmp_path):
    frame.to_parquet(path := tmp_path / "r.parquet")
    call = "types := 2, classes := [2, 3], firm_traits := ['revenue'], burn_in := 0, draws := 4"
    con.execute(f"FROM twoway_ams('{path}', {call}, chains := 1)").fetchall()
    flags = "--firm-traits revenue --burn-in 0 --draws 4 --chains 1 --types 2 --classes 2,3"
    db = tmp_path / "r.duckdb"
    assert main(["ams", "--db", str(db), *flags.split(), str(path)]) == 0
    with tw.connect(db) as other:
        found = everything(tw.load("ams", con=other))
    assert found == everything(tw.load("ams", con=con))
    assert (len(found["waic"]), len(found["trait_regressions"])) == (2, 10)


def test_the_papers_likelihood_brings_its_model_unless_another_is_named(frame):
    def var_match(**options):
        fit = tw.ams(frame, **SHORT | {"match_types": 1, "chains": 1}, **options)
        return estimates(fit)["ams", "var_match"]

    assert var_match(likelihood="paper") == pytest.approx(0, abs=1e-20)
    assert var_match(likelihood="paper", model="continuous") > 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": []}, "an empty list"),
        ({"classes": [2, "three"]}, "whole numbers in a list"),
        ({"match_types": [2, 65]}, "must be at most 64"),
        ({"classes": [2, 46]}, "classes is 46, but the sample has only 45 firms"),
        ({"types": range(1, 12), "classes": range(1, 11)}, "110 combinations"),
        ({"firm_traits": ["if(firm < 7, revenue, NULL)"]}, "is known for 4 firms"),
        ({"firm_traits": ["revenu"]}, "revenue"),
    ],
)
def test_what_cannot_be_fitted_is_named(frame, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.ams(frame, **SHORT | options)
