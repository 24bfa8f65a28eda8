"""The dynamic model against the parameters that the data were drawn from."""

import numpy as np
import pytest
from blm_panels import MEANS, PAPER_RHOS, components, dynamic_panel, table, true_decomposition
from hypothesis import given
from hypothesis import strategies as st
from panels import parameters, steps
from twoway_sql.udfs.blm.model import Persistence
from twoway_sql.udfs.blm.persistence import estimate_persistence

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.models.blm import mixture as blm

SMALL = {"classes": 3, "types": 3, "starts": 4}
BEFORE, AFTER = np.array([-0.08, -0.05, -0.02]), np.array([0, 0.05, 0.1])
# The rhos' standard deviations over 200 seeds of `frame` (60 for the movers'). Levels are noisy, as
# types are far apart.
RHO_SDS = {"rho_1_2": 0.064, "rho_3_2_movers": 0.012, "rho_3_2_stayers": 0.032, "rho_4_3": 0.033}
# A shift compares two means of 2,500 errors of 0.12: four times its standard error of 0.004.
SHIFT_ERROR = 0.016


def has_rhos(fit, truth):
    return all(abs(parameters(fit)[name] - truth[name]) < 3 * RHO_SDS[name] for name in truth)


@pytest.fixture(scope="module")
def frame():
    return dynamic_panel(0, before=BEFORE, after=AFTER)


@pytest.fixture(scope="module")
def fit(frame):
    return tw.blm_dynamic(frame, **SMALL)


def test_it_recovers_the_papers_persistence_and_the_shifts(frame, fit):
    assert not fit.warnings
    assert has_rhos(fit, PAPER_RHOS)
    shifts = table(fit, "class_shifts", "effect", 2, 3)
    np.testing.assert_allclose(shifts, [BEFORE - BEFORE[0], AFTER], atol=SHIFT_ERROR)
    # Given the sample, only the few uncertain types add an error.
    for name, truth in true_decomposition(frame, 2002).items():
        assert components(fit)[name] == pytest.approx(truth, abs=0.003)
    cells = frame.groupby(["kind", frame.firm % 3, "period"]).outcome
    # Outer periods rest on the movers alone: 400 in a cell, with errors of 0.12.
    for column, truth in (("mean", cells.mean()), ("sd", cells.std())):
        np.testing.assert_allclose(table(fit, "wages", column, -1), truth, atol=0.025)
    assert set(fit.plot()) > {"wages", "move_rates", "state_dependence"}


def test_tables_7_and_8_equal_their_counterparts_in_the_data(frame, fit):
    wide = frame.pivot(index="worker", columns="period")
    rows = wide.outcome.assign(
        kind=wide.kind[2001], last=wide.firm[2001] % 3, next=wide.firm[2004] % 3,
        moved=wide.firm[2001] != wide.firm[2004],
    )  # fmt: skip
    rank = rows.groupby(["kind", "last"])[2002].rank(pct=True)
    rates = rows.moved.groupby([rows["last"], np.ceil(10 * rank)]).mean()
    # A rate among 1,000 workers has a standard error of 0.015; this is the largest of 30.
    np.testing.assert_allclose(table(fit, "move_rates", "probability", -1), rates, atol=0.05)
    assert rates.iloc[0] > 2 * rates.iloc[9]
    where = table(fit, "destinations", "probability", 3, 10, 3).mean(axis=1)
    counts = rows[rows.moved].groupby(["last", "next"]).size().unstack()
    np.testing.assert_allclose(where, counts.div(rows.groupby("last").size(), axis=0), rtol=1e-9)

    movers, shares = rows[rows.moved], table(fit, "state_dependence", "share", 2, 3)
    for (direct, network, total), period in zip(shares, (2003, 2004), strict=True):
        y = movers[period] - movers.groupby("kind")[period].transform("mean")
        through = y.groupby([movers.kind, movers.next]).transform("mean")
        literal = [v.groupby([movers.kind, movers["last"]]).transform("mean") for v in (y, through)]
        # The data's cell means are noisier than the model's, by 6 / 7,500 of the variance and more.
        assert [total, network] == pytest.approx([v.var() / y.var() for v in literal], abs=0.003)
        assert direct == pytest.approx(total - network)


def test_on_static_data_the_dynamic_terms_are_near_zero():
    fit = tw.blm_dynamic(dynamic_panel(1, rhos=dict.fromkeys(PAPER_RHOS, 0)), **SMALL)
    assert has_rhos(fit, dict.fromkeys(PAPER_RHOS, 0))
    np.testing.assert_allclose(table(fit, "class_shifts", "effect", -1), 0, atol=SHIFT_ERROR)
    np.testing.assert_allclose(table(fit, "move_rates", "probability", -1), 0.25, atol=0.04)


def test_given_rhos_are_kept_through_sql(frame, con):
    con.execute("CREATE TABLE records AS FROM frame")
    options = SMALL | PAPER_RHOS | {"means": "parallel"}
    call = ", ".join(["'records'", *(f"{name} := {value!r}" for name, value in options.items())])
    con.execute(f"FROM twoway_blm_dynamic({call}, bootstrap := 3, reclassify := 1)").fetchall()
    fit = tw.load("blm_dynamic", con=con)
    assert {name: parameters(fit)[name] for name in PAPER_RHOS} == PAPER_RHOS
    assert fit["state_dependence"].filter("std_error > 0").shape[0] == 6
    stayers = fit["normals"].filter("NOT mover AND period = 2").order("worker_type, firm_class")
    np.testing.assert_allclose(stayers.df().intercept, MEANS.ravel(), atol=0.012)


def test_the_bootstrap_finds_no_bias_in_the_rhos_and_the_right_errors(frame, monkeypatch):
    """The fitted model does not quite obey the restrictions that give the rhos."""
    kept, tables = [], blm.common_tables
    monkeypatch.setattr(
        blm, "common_tables", lambda *given: kept.append(given[1]) or tables(*given)
    )
    tw.blm_dynamic(frame, bootstrap=12, tolerance=1e-5, **SMALL)
    for name, sd in RHO_SDS.items():
        error, bias, _ = kept[0].spread[name]
        # Three standard errors of the mean and of the spread of twelve draws.
        assert abs(bias) < 3 * sd / 12**0.5
        assert error == pytest.approx(sd, rel=0.65)


def test_imprecise_replications_are_kept():
    """Half of these have a rho with an error above 0.25, for which a fit would be refused."""
    fit = tw.blm_dynamic(dynamic_panel(0, 6_000), bootstrap=6, tolerance=1e-5, **SMALL)
    assert "standard error of about 0.2" in " ".join(fit.warnings)
    assert "left out" not in " ".join(fit.warnings)


def test_differences_from_the_command_line(frame, tmp_path):
    frame = frame.copy()
    frame.loc[(frame.worker < 5) & (frame.period == 2001), "firm"] += 3
    frame.to_parquet(tmp_path / "in.parquet")
    flags = ["--classes=3", "--types=3", "--starts=2", "--persistence=differences", "--db"]
    main(["blm_dynamic", str(tmp_path / "in.parquet"), *flags, str(tmp_path / "db.duckdb")])
    with tw.connect(tmp_path / "db.duckdb") as con:
        fit = tw.load("blm_dynamic", con=con)
        assert steps(fit)["one firm in each pair of periods"] == len(frame) - 20
        # Differences are free of the worker effect: over 30 seeds, errors are 0.008 to 0.021.
        for name, truth in PAPER_RHOS.items():
            assert parameters(fit)[name] == pytest.approx(truth, abs=0.036)


@given(*[st.floats(-0.5, 0.85)] * 3, st.booleans(), st.integers(0, 99))
def test_exact_covariances_give_the_exact_rhos(back, middle, forward, in_differences, seed):
    covariances = []
    for worker, *news in np.random.default_rng(seed).uniform(0.5, 2, (3, 5)):
        third = news[1] * (1 - middle**2) if in_differences else news[2]
        e1, e2, e3, e4 = np.diag(np.sqrt([news[0], news[1], third, news[3]]))
        e3 = e3 + middle * e2
        errors = np.array([e1 + back * e2, e2, e3, e4 + forward * e3])
        covariances.append(worker + errors @ errors.T)
    given = Persistence(in_differences=in_differences)
    found = estimate_persistence(np.full(3, 1e8), np.array(covariances), given)
    assert [found.back, found.stayers, found.forward] == pytest.approx(
        [back, middle, forward], abs=1e-6
    )


def test_errors_say_what_is_needed(frame):
    frame = frame[frame.worker < 6_000]
    stayed = frame.groupby("worker").firm.transform("nunique") == 1
    constant = frame.outcome.mask(stayed, frame.groupby("worker").outcome.transform("first"))
    for data, message in (
        (frame[frame.period < 2004], "needs 4 different periods, and has only 3"),
        (frame[~stayed], "no stayers"),
        (frame.assign(outcome=constant), "do not identify rho_1_2.* Give rho_1_2"),
    ):
        with pytest.raises(tw.TwowayError, match=message):
            tw.blm_dynamic(data, **SMALL)
