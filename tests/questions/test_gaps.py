"""`gaps` against full matrices, and its intervals against repeated outcomes."""

import numpy as np
import pytest
from dense import indicators, sample_rows
from dense_questions import Additive, errors, is_centred, keyed, thin_network
from panels import random_panel

import twoway_sql as tw

KEYS = "trait_value, part"


@pytest.fixture(scope="module")
def people():
    frame = random_panel(seed=3, workers=420, firms=30)
    return frame.assign(sex=np.array(["m", "f", "x"])[frame.worker % 3], poor=frame.firm % 4 == 0)


def mean(dense, chosen, values):
    return np.average(np.asarray(values)[np.asarray(chosen)], weights=dense.w[np.asarray(chosen)])


@pytest.mark.parametrize(("trait", "weights"), [("worker % 3", None), ("region", "hours")])
def test_parts_equal_dense_algebra(panel, trait, weights):
    found = keyed(tw.gaps(panel, trait=trait, weights=weights)["gaps"], KEYS)
    dense = Additive(panel, weights)
    values, outcome = dense.rows.eval(trait), dense.rows.outcome
    worker, firm = dense.alpha @ dense.y, dense.psi @ dense.y
    parts = {
        "total": outcome,
        "worker": worker,
        "firm": firm,
        "controls": 0 * firm,
        "residual": outcome - worker - firm,
    }
    expected = {
        (value, part): mean(dense, values == value, of_rows)
        - mean(dense, values == values.min(), of_rows)
        for value in set(values) - {values.min()}
        for part, of_rows in parts.items()
    }
    # The effects are solved to 1e-10.
    assert found == pytest.approx(expected, abs=1e-9)


def test_controls_are_those_of_akm(panel):
    options = {"controls": ["(age - 40) ^ 2"], "fixed_effects": ["period"]}
    found = keyed(tw.gaps(panel, trait="period > 2012", reference=True, **options)["gaps"], KEYS)
    columns = "avg(outcome), avg(worker_effect), avg(firm_effect), avg(controls), avg(residual)"
    rows = tw.akm(panel, **options)["residuals"]
    early, late = (
        rows.filter(test).aggregate(columns).fetchall()[0]
        for test in ("period <= 2012", "period > 2012")
    )
    assert list(found.values()) == pytest.approx(np.subtract(early, late), abs=1e-9)


@pytest.mark.parametrize("trait", ["worker % 2", "age > 40"])
def test_the_error_of_controls_is_the_clustered_one_of_their_gap(panel, trait):
    rows = sample_rows(panel).assign(bend=lambda f: (f.age - 40) ** 2)
    options = {"controls": ["bend", "i.region#hours"], "fixed_effects": ["period"]}
    found = keyed(tw.gaps(rows, trait=trait, **options)["gaps"], "part", "std_error")
    slopes = indicators(rows.region) * rows[["hours"]].to_numpy()
    x = np.column_stack([rows.bend, slopes, indicators(rows.period)[:, 1:]])
    effects = np.hstack([indicators(rows.worker), indicators(rows.firm)[:, 1:]])
    both = np.column_stack([x, rows.outcome])
    *net, outcome = (both - effects @ np.linalg.lstsq(effects, both, rcond=None)[0]).T
    net, side = np.array(net).T, rows.eval(trait).to_numpy() == 1
    response = (x[side].mean(axis=0) - x[~side].mean(axis=0)) @ np.linalg.pinv(net)
    scores = (response * (outcome - net @ np.linalg.pinv(net) @ outcome)) @ indicators(rows.worker)
    # The small-sample factor is between 1 and 1.1 on this panel.
    assert 1 < found["controls",] ** 2 / (scores @ scores) < 1.1


def test_sorting_and_bargaining_equal_dense_algebra(people):
    fit = tw.gaps(people, trait="sex", reference="m", baseline="poor", weights="hours")
    found, fits = keyed(fit["gaps"], KEYS), {}
    for sex, rows in people.groupby("sex"):
        dense = Additive(rows, "hours")
        psi = dense.psi - (dense.w * dense.rows.poor) @ dense.psi / (dense.w @ dense.rows.poor)
        fits[sex] = dense, dict(zip(dense.rows.firm, psi, strict=True))
    effects = {
        (sex, firm): row @ d.y for sex, (d, own) in fits.items() for firm, row in own.items()
    }
    assert keyed(fit["firm_effects"], "trait_value, firm", "effect") == pytest.approx(
        effects, abs=1e-9
    )

    for sex in "fx":
        shared = sorted(fits[sex][1].keys() & fits["m"][1].keys())

        def average(rows_of, effects_of=None, shared=shared):
            dense = fits[rows_of][0]
            values = [effects.get((effects_of, firm)) or 0 for firm in dense.rows.firm]
            return mean(
                dense, dense.rows.firm.isin(shared), values if effects_of else dense.rows.outcome
            )

        total, firm = average(sex) - average("m"), average(sex, sex) - average("m", "m")
        expected = {
            "total": total,
            "worker": total - firm,
            "firm": firm,
            "sorting": average(sex, "m") - average("m", "m"),
            "bargaining": average(sex, sex) - average(sex, "m"),
            "sorting_alternative": average(sex, sex) - average("m", sex),
            "bargaining_alternative": average("m", sex) - average("m", "m"),
        }
        assert {part: found[sex, part] for part in expected} == pytest.approx(expected, abs=1e-9)

        sides = [
            (dense, np.array([own[firm] for firm in shared]))
            for dense, own in (fits[sex], fits["m"])
        ]
        size = sum(dense.rows.groupby("firm").hours.sum()[shared].to_numpy() for dense, _ in sides)
        both = np.cov([psi @ dense.y for dense, psi in sides], aweights=size, ddof=0)[0, 1]
        for method in ("plug_in", "leave_out"):
            own, other = (dense.covariance(psi, psi, size, method) for dense, psi in sides)
            row = fit["correlations"].filter(f"trait_value = '{sex}' AND method = '{method}'")
            assert row.select("correlation, slope").fetchall()[0] == pytest.approx(
                (both / np.sqrt(own * other), both / other)
            )
    assert "bargaining" in str(fit)
    assert set(fit.plot()) == {"gaps"}


@pytest.mark.slow
def test_with_a_baseline_no_part_depends_on_the_origin_of_a_control(people):
    first, second = (
        keyed(tw.gaps(people, trait="sex", baseline="poor", controls=[control])["gaps"], KEYS)
        for control in ("hours", "hours + 100")
    )
    assert first == pytest.approx(second, abs=1e-8)
    assert first["m", "controls"] != 0
    parts = [first["m", part] for part in ("worker", "firm", "controls", "residual")]
    assert sum(parts) == pytest.approx(first["m", "total"])


def test_sql_gives_the_same(records, panel):
    query = "FROM twoway_gaps('records', trait := 'worker % 2', reference := 1)"
    expected = keyed(tw.gaps(panel, trait="worker % 2", reference=1.0)["gaps"], "part")
    assert keyed(records.sql(query), "part") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "gaps needs trait"),
        ({"trait": "1"}, "only the value '1'"),
        ({"trait": "hours"}, "more than 50 values"),
        ({"trait": "sex", "reference": "male"}, "reference is 'male', which trait 'sex' never is"),
        ({"trait": "sex", "reference": ["m"]}, "reference takes numbers or text"),
        ({"trait": "sex", "baseline": "age"}, "neither true nor false"),
        ({"trait": "sex", "baseline": "firm < 0"}, "holds in none of"),
        ({"trait": "firm % 2", "baseline": "firm < 9"}, "share no firm"),
    ],
)
def test_bad_input_is_refused(people, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.gaps(people, **options)


def test_missing_values_and_a_baseline_of_all_firms_get_warnings(people):
    fit = tw.gaps(people, trait="nullif(sex, 'x')", baseline="firm >= 0")
    assert {value for value, _ in keyed(fit["gaps"], KEYS)} == {"m"}
    assert any("is missing in" in warning for warning in fit.warnings)
    assert any("holds in every row" in warning for warning in fit.warnings)


def assert_intervals_cover(rows, signal, truth, **options):
    """400 repetitions measure a coverage of 95% to 1.1 points."""
    rng, found, correlations = np.random.default_rng(2), [], []
    con = tw.connect()
    for seed in range(400):
        frame = rows.assign(outcome=signal + errors(rows, rng))
        fit = tw.gaps(frame, draws=32, seed=seed, con=con, **options)
        found.append(keyed(fit["gaps"], "part", "[estimate, std_error]"))
        if "correlations" in fit:
            correlations.append(keyed(fit["correlations"], "method", "correlation"))
    for part, value in truth.items():
        estimate, error = np.array([each[part,] for each in found]).T
        coverage = np.mean(abs(estimate - value) <= 1.96 * error)
        print(f"{part}: coverage {coverage:.1%}, error/spread {error.mean() / estimate.std():.2f}")
        assert is_centred(estimate, value), part
        assert 0.92 <= coverage <= 0.98, part
    return correlations


def gap(values, chosen):
    return values[chosen].mean() - values[~chosen].mean()


@pytest.mark.slow
def test_intervals_cover_in_one_fit():
    rows = sample_rows(thin_network())
    parts = {"worker": rows.alpha, "firm": rows.psi, "controls": -0.0005 * (rows.age - 40) ** 2}
    parts["total"] = sum(parts.values())
    truth = {part: gap(values, rows.female == 1) for part, values in parts.items()}
    assert_intervals_cover(rows, parts["total"], truth, trait="female", controls=["(age - 40) ^ 2"])


@pytest.mark.slow
def test_intervals_cover_with_a_baseline_and_the_correlation_is_corrected():
    network = thin_network(workers=3000)
    rows = network.loc[
        np.concatenate([sample_rows(own).index for _, own in network.groupby("female")])
    ]
    premium = np.maximum(rows.psi + 0.15, 0)
    own = 0.7 * premium + 0.1 * np.sin(rows.firm) * (premium > 0)
    signal = rows.alpha + np.where(rows.female, own, premium)
    shared = rows.groupby("firm").female.transform("nunique") == 2
    women = rows.female[shared] == 1
    truth = {
        "total": gap(signal[shared], women),
        "worker": gap(rows.alpha[shared], women),
        "firm": gap((signal - rows.alpha)[shared], women),
        "sorting": gap(premium[shared], women),
        "bargaining": (own - premium)[shared][women].mean(),
        "sorting_alternative": gap(own[shared], women),
        "bargaining_alternative": (own - premium)[shared][~women].mean(),
    }
    found = assert_intervals_cover(rows, signal, truth, trait="female", baseline="psi < -0.15")
    true = np.corrcoef(own[shared], premium[shared])[0, 1]
    corrected, raw = (
        np.array([each[method,] for each in found]) for method in ("leave_out", "plug_in")
    )
    print(true, corrected.mean(), corrected.std(), raw.mean())
    # A ratio of unbiased parts is not quite unbiased, so the yardstick is one fit's sampling error.
    assert abs(corrected.mean() - true) < corrected.std() / 2
    assert abs(raw.mean() - true) > 3 * raw.std()


def test_subsamples_of_akm_say_that_their_effects_are_centred(people):
    fit = tw.akm(people, group_by=["sex"])
    assert "use gaps" in " ".join(str(fit).split())
    assert "use gaps" in fit._repr_html_()
    assert "use gaps" not in str(tw.akm(people))
