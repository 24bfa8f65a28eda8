"""`firm_values` against a dense eigenvector, and against workers who choose by known values."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dense_questions import Additive, errors, keyed
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import from_careers, random_panel

import twoway_sql as tw


def dense_values(frame):
    moves = frame.merge(frame.assign(period=frame.period - 1), on=["worker", "period"])
    moves = moves[moves.firm_x != moves.firm_y]
    graph = nx.DiGraph(zip(moves.firm_x, moves.firm_y, strict=True))
    firms = sorted(max(nx.strongly_connected_components(graph), key=len))
    flows = pd.crosstab(moves.firm_y, moves.firm_x).loc[firms, firms].to_numpy()
    roots, vectors = np.linalg.eig(flows / flows.sum(axis=0)[:, None])
    values = np.log(np.abs(vectors[:, np.argmin(np.abs(roots - 1))]))
    values -= np.average(values, weights=frame.firm.value_counts()[firms])
    return pd.Series(values, firms)


def values_of(fit):
    return dict(fit["firm_values"].select("firm, flow_value").fetchall())


def choices(seed, workers, firms, periods=6):
    """Offers come evenly, and a worker takes one by a logit in the firms' values."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed)
    value = fixed.normal(0, 0.7, firms)
    pay = 0.2 * (0.6 * value / 0.7 + 0.8 * fixed.normal(size=firms))
    jobs = [rng.integers(firms, size=workers)]
    for _ in range(periods - 1):
        offer = rng.integers(firms, size=workers)
        takes = rng.random(workers) < 0.4 / (1 + np.exp(value[jobs[-1]] - value[offer]))
        jobs.append(np.where(takes, offer, jobs[-1]))
    period, worker = np.divmod(np.arange(periods * workers), workers)
    firm = np.concatenate(jobs)
    frame = pd.DataFrame({"worker": worker, "firm": firm, "period": period})
    frame = frame.assign(value=value[firm], psi=pay[firm])
    return frame.assign(
        outcome=rng.normal(0, 0.3, workers)[worker] + frame.psi + errors(frame, rng)
    )


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_values_are_the_dense_fixed_point(seed):
    frame = random_panel(seed, firms=15)
    assert values_of(tw.firm_values(frame)) == pytest.approx(
        dense_values(frame).to_dict(), abs=1e-9
    )


def test_iterating_finds_it_too_in_any_order():
    frame = choices(1, workers=2000, firms=300)
    fit, expected = tw.firm_values(frame, threads=2), dense_values(frame)
    assert len(expected) > 200
    assert values_of(fit) == pytest.approx(expected.to_dict(), abs=1e-8)
    again = tw.firm_values(frame.sample(frac=1, random_state=0), threads=1)
    assert keyed(again["explained"], "method", "covariance") == pytest.approx(
        keyed(fit["explained"], "method", "covariance")
    )


def test_a_long_ladder_keeps_its_smallest_values():
    """Twice as many climb each rung as descend it, so each firm is worth twice the last."""
    careers = [pair for j in range(249) for pair in ([j, j + 1], [j, j + 1], [j + 1, j])]
    values = values_of(tw.firm_values(from_careers(careers)))
    assert np.diff([values[j] for j in range(250)]) == pytest.approx(np.log(2), abs=1e-7)


def test_the_plug_in_share_equals_dense_algebra(records, panel):
    fit, dense = tw.firm_values("records", con=records), Additive(panel)
    value = dense.rows.firm.map(dense_values(panel)).to_numpy()
    known = ~np.isnan(value)
    share = np.corrcoef(value[known], (dense.psi @ dense.y)[known])[0, 1] ** 2
    assert keyed(fit["explained"], "method", "share")["plug_in",] == pytest.approx(share)
    assert "explain" in str(fit)
    assert "plug\\_in" in fit.to_latex()
    assert set(fit.plot()) == {"values"}
    expected = {str(firm): value for firm, value in values_of(fit).items()}
    in_sql = records.sql("SELECT firm, flow_value FROM twoway_firm_values('records')")
    assert dict(in_sql.fetchall()) == pytest.approx(expected)


def test_values_that_are_noise_get_no_share():
    rng = np.random.default_rng(0)
    fit = tw.firm_values(from_careers(rng.integers(60, size=(2000, 2)).tolist()))
    assert keyed(fit["explained"], "method", "share")["leave_out",] is None
    assert any("mostly noise" in warning for warning in fit.warnings)


def test_values_need_no_leave_out_set():
    fit = tw.firm_values(from_careers([[0, 1, 0, 2]]))
    assert values_of(fit) == pytest.approx({0: 0, 1: 0})
    assert "explained" not in fit
    assert any("not compared" in warning for warning in fit.warnings)


def test_moves_that_rank_nothing_are_refused(panel):
    with pytest.raises(tw.TwowayError, match="no two firms can be ranked"):
        tw.firm_values(from_careers([[0, 1], [1, 2], [0, 2]]))
    with pytest.raises(tw.TwowayError, match="from one period to the next"):
        tw.firm_values(panel, period="2 * period")


@pytest.mark.slow
@pytest.mark.parametrize("workers", [6000, 12_000])
def test_the_corrected_share_is_near_the_truth_where_the_plug_in_one_is_not(workers):
    """Values are not linear in the flows, so the yardstick is one fit's sampling error."""
    found, truth = [], []
    for seed in range(30):
        frame = choices(seed, workers, firms=600)
        shares = keyed(tw.firm_values(frame, draws=32)["explained"], "method", "share")
        found.append([shares["leave_out",], shares["plug_in",]])
        truth.append(frame.value.corr(frame.psi) ** 2)
    bias, spread = np.mean(found, axis=0) - np.mean(truth), np.std(found, axis=0)
    print(workers, np.mean(truth), bias, spread)
    assert abs(bias[0]) < spread[0]
    assert abs(bias[1]) > 3 * spread[1]
