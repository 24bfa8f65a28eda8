"""`between` against full matrices, against `akm`, and against the truth."""

import numpy as np
import pytest
from dense import sample_rows
from dense_questions import Additive, errors, is_centred, keyed, thin_network
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import estimates, random_panel

import twoway_sql as tw

KEYS = "grouped_by, part, method, component"
# Of a firm, of a worker, within a firm, and changing within a match.
GROUPS = ["firm", "firm % 4", "worker % 5", "worker", "firm * 10000 + period", "region"]


def assert_matches_dense(frame, groups, weights=None, sample="leave_out", min_rows=None):
    fit = tw.between(frame, groups=groups, weights=weights, sample=sample, min_rows=min_rows)
    found, dense = (
        keyed(fit["between"], KEYS),
        Additive(frame, weights, sample == "leave_out", min_rows),
    )
    for item in groups:
        for key, expected in dense.between(dense.rows.eval(item)).items():
            # The effects are solved to 1e-10.
            assert found[(item, "between", *key)] == pytest.approx(expected, abs=1e-9), (item, key)
    return found


@pytest.mark.parametrize("options", [{"weights": "hours", "min_rows": 1}, {"sample": "connected"}])
def test_it_equals_dense_algebra_and_adds_up_to_akm(panel, options):
    found = assert_matches_dense(panel, GROUPS, **options)
    whole = estimates(tw.akm(panel, **options))
    for (item, part, *key), value in found.items():
        if part == "between":
            assert value + found[(item, "within", *key)] == pytest.approx(whole[tuple(key)])


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), levels=st.integers(2, 9))
def test_it_equals_dense_algebra_on_any_panel(seed, levels):
    assert_matches_dense(random_panel(seed, workers=90, firms=10), [f"(firm + age) % {levels}"])


def test_by_default_firms_hold_all_of_their_variance(panel):
    fit = tw.between(panel, fixed_effects=["period"], leverages="approximate")
    found, shares = keyed(fit["between"], KEYS), keyed(fit["between"], KEYS, "share")
    whole = estimates(tw.akm(panel, fixed_effects=["period"], leverages="approximate"))
    for component in ("var_firm", "cov_worker_firm"):
        assert found["firm", "within", "leave_out", component] == 0
        assert found["firm", "between", "leave_out", component] == pytest.approx(
            whole["leave_out", component]
        )
    parts = [v for key, v in shares.items() if key[2] == "leave_out" and key[3] != "var_outcome"]
    assert sum(parts) == pytest.approx(1)
    assert "segregation" in str(fit)
    assert "between" in fit.to_latex()


@pytest.mark.slow
def test_many_levels_of_controls_still_add_up_to_akm(panel):
    options = {"fixed_effects": ["(7 * worker + 13 * period) % 110"]}
    fit, whole = tw.between(panel, **options), estimates(tw.akm(panel, **options))
    for (part, *key), value in (found := keyed(fit["between"], "part, method, component")).items():
        if part == "between":
            assert value + found[("within", *key)] == pytest.approx(whole[tuple(key)])
    assert any("but not split" in warning for warning in fit.warnings)


def test_draws_are_within_their_error_of_the_exact_sum_in_any_order(panel):
    exact = keyed(tw.between(panel, groups=GROUPS)["between"], KEYS)
    fit = tw.between(panel, groups=GROUPS, draws=512, threads=2)
    found, error = keyed(fit["between"], KEYS), keyed(fit["between"], KEYS, "mc_error")
    of_leverages = estimates(fit, "mc_error")["leave_out", "var_residual"]
    for key, value in exact.items():
        assert abs(found[key] - value) <= 4 * np.hypot(error[key] or 0, of_leverages), key
    shuffled = panel.sample(frac=1, random_state=0)
    again = tw.between(shuffled, groups=GROUPS, draws=512, threads=1)
    assert keyed(again["between"], KEYS) == pytest.approx(found, abs=1e-12)


def test_missing_values_are_a_group_and_stay_in_the_fit(panel):
    item = "nullif(firm % 3, 0)"
    fit = tw.between(panel, groups=[item, "firm % 3", "1"])
    found = keyed(fit["between"], KEYS)
    for (grouped_by, *key), value in found.items():
        if grouped_by == item:
            assert value == pytest.approx(found[("firm % 3", *key)], abs=1e-12)
    assert any("is missing in" in warning for warning in fit.warnings)
    assert any("has one value" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_windows_show_what_changed(panel):
    fit = tw.between(panel, rolling=4)
    last = keyed(fit["between"].filter("subsample = '2011 to 2014'"), KEYS)
    assert last == pytest.approx(keyed(tw.between(panel[panel.period > 2010])["between"], KEYS))
    assert "The change in 2011 to 2014, against 2010 to 2013" in str(fit)
    assert set(fit.plot()) == {"between", "change"}


def test_a_split_that_singles_out_a_firm_is_not_published(records, tmp_path):
    tw.between("records", groups=["firm % 2", "firm = 4"], con=records)
    tw.publish(records, tmp_path / "public.duckdb", min_cell=3)
    with tw.connect(tmp_path / "public.duckdb") as public:
        items = tw.load("between", con=public)["between"].select("grouped_by").distinct()
        assert items.fetchall() == [("firm % 2",)]


@pytest.mark.slow
def test_corrected_parts_are_centred_on_the_truth_of_a_thin_network():
    rows, rng = sample_rows(thin_network()), np.random.default_rng(1)
    fits = [
        tw.between(
            rows.assign(outcome=rows.alpha + rows.psi + errors(rows, rng)),
            groups=["firm", "industry"],
        )
        for _ in range(100)
    ]
    found = [keyed(fit["between"], KEYS) for fit in fits]
    lasting = [keyed(fit["between"], KEYS, "coalesce(stayer_bias, 0)") for fit in fits]
    for item in ("firm", "industry"):
        means = rows.groupby(item)[["alpha", "psi"]].transform("mean")
        for part, values in (("between", means), ("within", rows[["alpha", "psi"]] - means)):
            (worker, both), (_, firm) = np.cov(values.T, ddof=0)
            for component, truth in (
                ("var_worker", worker),
                ("var_firm", firm),
                ("cov_worker_firm", both),
            ):
                if abs(truth) > 1e-12:
                    key = (item, part, "leave_out", component)
                    net = [a[key] - b[key] for a, b in zip(found, lasting, strict=True)]
                    assert is_centred(net, truth), key
                    assert not is_centred(
                        [a[item, part, "plug_in", component] for a in found], truth
                    ), key
