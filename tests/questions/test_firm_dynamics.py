"""`firm_dynamics` against refits that leave each match out, and against the truth."""

import numpy as np
import pytest
from dense import indicators, sample_rows
from dense_questions import errors, is_centred, keyed, thin_network
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import final_counts, from_careers, random_panel

import twoway_sql as tw

KEYS = "first_block, second_block, method"


def in_blocks(frame, block):
    """The leave-out sample, in which `firm` is a firm in a block."""
    start = frame.period - (frame.period - frame.period.min()) % block
    return sample_rows(
        frame.assign(employer=frame.firm, start=start, firm=10_000 * frame.firm + start)
    )


def pairs_of(rows, weight):
    """For each two blocks: the shared firms' ids in either, and their weights."""
    size = rows.assign(w=weight).pivot_table("w", "employer", "start", aggfunc="sum")
    for first in size.columns:
        for second in size.columns[size.columns >= first]:
            both = (size[first] + size[second]).dropna()
            if len(both) > 1:
                yield (
                    first,
                    second,
                    10_000 * both.index + first,
                    10_000 * both.index + second,
                    both.to_numpy(),
                )


def by_refitting(frame, block, weights=None):
    rows = in_blocks(frame, block)
    w = rows[weights].to_numpy() if weights else np.ones(len(rows))
    y = rows.outcome.to_numpy() - np.average(rows.outcome, weights=w)
    nodes = np.unique(rows.firm)
    design = np.hstack([indicators(rows.firm)[:, 1:], indicators(rows.worker)])
    gram = design.T @ (w[:, None] * design)
    psi = np.vstack([np.zeros(len(y)), np.linalg.solve(gram, design.T * w)[: len(nodes) - 1]])
    noise = np.zeros((len(y), len(y)))
    for own in rows.groupby(["worker", "employer"]).indices.values():
        rest = np.setdiff1d(np.arange(len(y)), own)
        # A stayer's effect is then unknown. Its level is no part of any firm effect.
        without = gram - design[own].T @ (w[own, None] * design[own])
        without += np.diag(np.diag(without) < 1e-9)
        error = y[own] - design[own] @ np.linalg.solve(without, design[rest].T @ (w * y)[rest])
        noise[np.ix_(own, own)] = np.outer(y[own], error)
    result = {}
    for first, second, left, right, size in pairs_of(rows, w):
        share = size / size.sum()
        sides = [psi[np.searchsorted(nodes, ids)] for ids in (left, right)]
        a, b = (side - share @ side for side in sides)
        for method, moments in (
            ("plug_in", np.outer(y, y)),
            ("leave_out", np.outer(y, y) - (noise + noise.T) / 2),
        ):
            found = [share @ np.sum(p @ moments * q, axis=1) for p, q in ((a, b), (a, a), (b, b))]
            result[first, second, method] = [*found, len(size)]
    return result


def assert_matches_refitting(frame, block, weights=None):
    fit = tw.firm_dynamics(frame, block=block, weights=weights)
    found = keyed(fit["autocovariances"], KEYS, "[covariance, var_first, var_second, firms]")
    expected = by_refitting(frame, block, weights)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        # The effects are solved to 1e-10.
        assert found[key] == pytest.approx(values, abs=1e-9), key
    return fit


@pytest.mark.parametrize(("block", "weights"), [(1, None), (2, "hours")])
def test_it_equals_refits_without_each_match(panel, block, weights):
    fit = assert_matches_refitting(panel, block, weights)
    rows = in_blocks(panel, block)
    movers = (rows.groupby("worker").employer.nunique() > 1).sum()
    assert final_counts(fit) == (len(rows), rows.worker.nunique(), rows.employer.nunique(), movers)
    assert len(fit["firm_effects"].fetchall()) == rows.firm.nunique()
    assert any("The last block" in warning for warning in fit.warnings) == (block > 1)


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), block=st.integers(1, 3))
def test_it_equals_refits_on_any_panel(seed, block):
    assert_matches_refitting(random_panel(seed, workers=80, firms=6), block)


def test_draws_are_near_the_exact_correction(panel):
    exact = keyed(tw.firm_dynamics(panel)["autocovariances"], KEYS, "covariance")
    drawn = keyed(
        tw.firm_dynamics(panel, draws=512)["autocovariances"], KEYS, "[covariance, mc_error]"
    )
    for key, (value, error) in drawn.items():
        # mc_error leaves out the smaller error of the leverages.
        assert abs(value - exact[key]) <= 5 * (error or 0) + 1e-9


@pytest.mark.slow
def test_draws_are_unbiased_for_the_exact_correction(panel):
    def corrected(**options):
        table = tw.firm_dynamics(panel, block=2, **options)["autocovariances"]
        return [
            row[0] for row in table.filter("method = 'leave_out'").select("covariance").fetchall()
        ]

    exact, drawn = corrected(), np.array([corrected(draws=128, seed=seed) for seed in range(8)])
    assert all(map(is_centred, drawn.T, exact))
    assert corrected(draws=128, threads=1) == pytest.approx(drawn[0], abs=1e-12)


def test_blocks_keep_the_type_of_the_periods_and_groups_are_fitted_apart(records):
    period = "make_date(period, 1, 1)"
    fit = tw.firm_dynamics("records", period=period, block=3, group_by=["worker % 2"], con=records)
    blocks = fit["autocovariances"].select("subsample, year(first_block), year(second_block)")
    assert set(blocks.fetchall()) == {
        (g, *p) for g in "01" for p in [(2010, 2010), (2010, 2013), (2013, 2013)]
    }
    assert "leave_out corr" in str(fit)
    assert set(fit.plot()) == {"autocorrelations"}
    assert records.sql("FROM twoway_firm_dynamics('records', block := 3)").fetchall()[0][:3] == (
        "2010",
        "2010",
        "plug_in",
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block": 5}, "no two blocks to compare"),
        ({"block": 1, "period": "period + 5 * worker"}, "the limit is 40"),
        ({"period": None}, "needs a period"),
    ],
)
def test_bad_input_is_refused(panel, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.firm_dynamics(panel, **options)


def test_stayers_alone_are_refused():
    with pytest.raises(tw.TwowayError, match=r"one firm in several blocks|no movers"):
        tw.firm_dynamics(from_careers([[firm] * 4 for firm in (0, 0, 0, 1, 1)]))


@pytest.mark.slow
def test_corrected_figures_are_centred_on_the_truth_of_a_thin_network():
    rows, rng = in_blocks(thin_network(workers=2000), 2), np.random.default_rng(3)
    shocks = np.cumsum(rng.normal(0, 0.08, (3, 250)), axis=0)
    rows = rows.assign(psi=rows.psi + shocks[(rows.start - 2010) // 2, rows.employer])
    psi, data = rows.groupby("firm").psi.first(), rows.assign(firm=rows.employer)
    fits = [
        tw.firm_dynamics(
            data.assign(outcome=data.alpha + data.psi + errors(data, rng)), draws=64, seed=seed
        )
        for seed in range(100)
    ]
    found = [keyed(fit["autocovariances"], KEYS, "[covariance, correlation]") for fit in fits]
    for first, second, left, right, size in pairs_of(rows, 1.0):
        (a, both), (_, b) = np.cov(psi[left], psi[right], aweights=size, ddof=0)
        corrected, raw = (
            np.array([each[first, second, m] for each in found]) for m in ("leave_out", "plug_in")
        )
        print(
            first,
            second,
            both,
            both / np.sqrt(a * b),
            corrected.mean(0),
            corrected.std(0),
            raw.mean(0),
        )
        assert is_centred(corrected[:, 0], both)
        assert not is_centred(raw[:, 0], both)
        if first != second:
            assert is_centred(corrected[:, 1], both / np.sqrt(a * b))
            assert not is_centred(raw[:, 1], both / np.sqrt(a * b))
