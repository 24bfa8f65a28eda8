"""The static model against the parameters of its data, and against literal formulas."""

import json

import numpy as np
import pytest
from blm_panels import (
    ADDITIVE,
    MEANS,
    SDS,
    SHARES,
    components,
    static_panel,
    table,
    true_decomposition,
)
from panels import parameters, steps
from scipy.stats import norm

import twoway_sql as tw
from twoway_sql.cli import main

SMALL = {"classes": 3, "types": 3, "starts": 4}
# About 400 movers bear on a mean whose errors have an sd of 0.15, and as few as 80 on some:
# a standard error of up to 0.015, and this is the largest of 18.
MEAN_ERROR = 0.04
# Means that are off by 0.01 move var_worker, the largest part, by 0.003. This is four times that.
PART_ERROR = 0.012


@pytest.fixture(scope="module")
def frame():
    return static_panel(0)


@pytest.fixture(scope="module")
def fit(frame):
    return tw.blm(frame, **SMALL)


def test_it_recovers_strong_complementarities(frame, fit):
    assert not fit.warnings
    assert fit["firm_classes"].filter("firm_class <> firm % 3 + 1").fetchall() == []
    mean, sd = (table(fit, "wages", column, 3, 3, 2) for column in ("mean", "sd"))
    np.testing.assert_allclose(mean, MEANS[..., None] + [0, 0.1], atol=MEAN_ERROR)
    np.testing.assert_allclose(sd, np.dstack([SDS, SDS]), atol=MEAN_ERROR / 2**0.5)
    # Shares of 4,000 workers have a standard error of 0.008.
    np.testing.assert_allclose(table(fit, "type_shares", "share", 3, 3), SHARES.T, atol=0.03)
    for name, truth in true_decomposition(frame, 2001).items():
        assert components(fit)[name] == pytest.approx(truth, abs=PART_ERROR)
    assert sum(share or 0 for share in components(fit, "share").values()) == pytest.approx(2)
    first, found = frame[frame.period == 2001], parameters(fit)
    fitted = first.groupby(["kind", first.firm % 3]).outcome.transform("mean")
    assert found["r2_interacted"] == pytest.approx(fitted.var() / first.outcome.var(), abs=0.003)
    assert found["r2_additive"] == pytest.approx(1 - components(fit, "share")["var_residual"])


def test_the_likelihood_and_the_types_follow_from_the_tables(frame, fit):
    wide = frame.pivot(index="worker", columns="period")
    (origin, destination), y = wide.firm.to_numpy().T, wide.outcome.to_numpy()
    mean, sd = (table(fit, "wages", column, 3, 3, 2) for column in ("mean", "sd"))
    first, second = (
        norm.pdf(y[:, t], mean[:, k, t], sd[:, k, t]).T
        for t, k in enumerate((origin % 3, destination % 3))
    )
    movers, moved = table(fit, "mover_shares", "workers", 3, 3, 3), origin != destination
    stayers = table(fit, "type_shares", "workers", 3, 3) - movers.sum(axis=1)
    counts = np.where(moved[:, None], movers[origin % 3, destination % 3], stayers[origin % 3])
    joint = counts / counts.sum(axis=1, keepdims=True) * first * np.where(moved[:, None], second, 1)
    levels, found = np.log(joint.sum(axis=1)), parameters(fit)
    assert found["log_likelihood"] == pytest.approx(levels[moved].sum(), rel=1e-10)
    assert found["log_likelihood_stayers"] == pytest.approx(levels[~moved].sum(), rel=1e-10)
    ((chosen,),) = fit["starts"].filter("chosen").select("log_likelihood").fetchall()
    assert chosen == pytest.approx(found["log_likelihood"], rel=1e-10)
    posterior, types = joint / joint.sum(axis=1, keepdims=True), fit["worker_types"].order("1").df()
    np.testing.assert_array_equal(types.worker_type, posterior.argmax(axis=1) + 1)
    np.testing.assert_allclose(types.probability, posterior.max(axis=1), rtol=1e-9)
    # At the maximum of equation 14, shares are the mean posteriors. EM stops at a gain of 1e-7.
    for k in range(3):
        own = posterior[~moved & (origin % 3 == k)]
        np.testing.assert_allclose(own.mean(axis=0), stayers[k] / len(own), atol=1e-4)


def test_the_closed_forms_equal_a_simulation(fit):
    rng, draws = np.random.default_rng(0), 1_000_000
    joint = table(fit, "type_shares", "workers", 9)
    firm_class, kind = np.divmod(rng.choice(9, draws, p=joint / joint.sum()), 3)
    mean, sd = (table(fit, "wages", column, 3, 3, 2)[..., 0] for column in ("mean", "sd"))
    rows = fit["reallocation"].df().set_index("statistic")
    rows = rows.loc[["mean", "p10", "median", "p90", "variance"]]
    for column, types in (("observed", kind), ("reallocated", rng.permutation(kind))):
        y = rng.normal(mean[types, firm_class], sd[types, firm_class])
        # A million draws leave an error of 0.002 in a quantile where the density is low.
        expected = [y.mean(), *np.quantile(y, [0.1, 0.5, 0.9]), y.var()]
        np.testing.assert_allclose(rows[column], expected, atol=0.008)
    density = fit["density"].df()
    width = density.bin_end - density.bin_start
    assert (density.fitted * width).sum() == pytest.approx(1, abs=1e-4)
    # Sampling noise alone gives about 0.04.
    assert (abs(density.fitted - density.observed) * width).sum() < 0.08


def test_on_additive_data_it_agrees_with_grouped_akm():
    frame = static_panel(1, means=ADDITIVE, growth=0)
    ours = tw.blm(frame, **SMALL)
    theirs = components(tw.grouped_akm(frame, classes=3))
    # Its moments cover both periods, and sorting rises between them; var_firm is unaffected.
    assert components(ours)["var_firm"] == pytest.approx(theirs["var_firm"], abs=0.003)
    assert parameters(ours)["r2_interacted"] - parameters(ours)["r2_additive"] < 0.001


def test_row_order_ids_threads_and_units_do_not_matter(frame, fit, con):
    con.execute("SET threads = 1")
    other = frame.sample(frac=1, random_state=0).rename(columns={"worker": 'the "who"'})
    other = other.assign(firm=other.firm.map("{:03}".format), outcome=1e3 * other.outcome + 1e7)
    again = tw.blm(other, worker='the "who"', periods=[2002, 2001], **SMALL, con=con)
    # Rounding differs, so EM stops at another step.
    assert components(again, "share") == pytest.approx(components(fit, "share"), abs=1e-5)
    assert again["firm_classes"].order("firm").fetchall()[7] == ("007", 2)


def test_sql_and_the_command_line(frame, fit, con, tmp_path, capsys):
    con.execute("CREATE TABLE records AS FROM frame")
    call = "twoway_blm('records', classes := 3, types := 3, starts := 4, periods := [2001, 2002])"
    assert dict(con.execute(f"SELECT component, estimate FROM {call}").fetchall()) == components(
        fit
    )
    frame.to_parquet(tmp_path / "records.parquet")
    flags = [part for name, value in SMALL.items() for part in (f"--{name}", str(value))]
    main(["blm", str(tmp_path / "records.parquet"), *flags, "--format", "json"])
    rows = json.loads(capsys.readouterr().out)
    assert {row["component"]: row["estimate"] for row in rows} == components(fit)


def test_figures(fit):
    figures = fit.plot()
    assert set(figures) == {"decomposition", "wages", "type_shares", "density"}
    top = figures["wages"].axes[0].lines[2].get_ydata()
    np.testing.assert_allclose(top, table(fit, "wages", "mean", 3, 3, 2)[2, :, 0])


def test_means_and_variances_can_be_tied(frame, fit):
    parallel = tw.blm(frame, means="parallel", variances="equal", **SMALL)
    growth = np.diff(table(parallel, "wages", "mean", 3, 3, 2))
    np.testing.assert_allclose(growth, growth[[0, 0, 0]], atol=1e-12)
    np.testing.assert_allclose(growth, 0.1, atol=0.02)
    np.testing.assert_allclose(np.diff(table(parallel, "wages", "sd", 3, 3, 2)), 0, atol=1e-12)
    equal = tw.blm(frame, means="equal", warm_start=False, **SMALL)
    np.testing.assert_allclose(np.diff(table(equal, "wages", "mean", 3, 3, 2)), 0, atol=1e-12)
    free, tied, wrong = (parameters(f)["log_likelihood"] for f in (fit, parallel, equal))
    # Twice the loss from 15 true restrictions is a chi-squared, below 40 but once in 2,000.
    assert free > tied > free - 20 > wrong + 100


def test_several_normals_fit_skewed_errors():
    def skewed(rng, size):
        return np.where(
            rng.random(size) < 0.2, rng.normal(1.2, 1, size), rng.normal(-0.3, 0.5, size)
        )

    frame = static_panel(2, noise=skewed)
    one, two = (tw.blm(frame, normals=count, **SMALL) for count in (1, 2))
    assert parameters(two)["log_likelihood"] > parameters(one)["log_likelihood"] + 300
    np.testing.assert_allclose(table(two, "wages", "mean", 3, 3, 2)[..., 0], MEANS, atol=MEAN_ERROR)
    (smaller,) = (
        two["normals"].filter("mover AND weight < 0.5").aggregate("avg(weight)").fetchall()[0]
    )
    assert smaller == pytest.approx(0.2, abs=0.06)


def test_traits_shift_the_stayers_types(frame):
    luck = np.random.default_rng(0).random(12_000)[frame.worker]
    frame = frame.assign(school=np.where(luck < 0.1 + 0.4 * frame.kind, "it's long", "short"))
    fit = tw.blm(frame, worker_traits=["school"], **SMALL)
    long = SHARES.T * [0.1, 0.5, 0.9]
    expected = np.stack([long, SHARES.T - long], axis=1)
    expected /= expected.sum(axis=2, keepdims=True)
    # Cells of about 1,400 stayers give a standard error of 0.013.
    np.testing.assert_allclose(
        table(fit, "worker_trait_shares", "share", 3, 2, 3), expected, atol=0.05
    )
    assert fit["worker_trait_shares"].fetchall()[0][1] == "it's long"


@pytest.mark.parametrize("variant", [{"reclassify": 10}, {"two_sided": 12}])
def test_the_likelihood_repairs_wrong_classes(frame, con, variant):
    tw.classify(frame, given="CASE WHEN firm < 15 THEN firm + 1 ELSE firm END % 3", con=con)
    fit = tw.blm(frame, **SMALL | {"classes": "classify"}, **variant, con=con)
    assert fit["firm_classes"].filter("firm_class <> firm % 3 + 1").fetchall() == []
    assert fit["rounds"].filter("round = 1").fetchall()[0][1] >= 15
    for name, truth in true_decomposition(frame, 2001).items():
        assert components(fit)[name] == pytest.approx(truth, abs=PART_ERROR)


def test_the_sample_rules_are_counted(frame):
    extra = frame[frame.period == 2001].assign(period=1999)
    frame = frame.drop(frame.index[(frame.worker < 10) & (frame.period == 2002)])
    frame.loc[(frame.worker == 20) & (frame.period == 2002), "firm"] = 999
    frame = frame.merge(extra, how="outer")
    found = steps(tw.blm(frame, periods=[2001, 2002], classes=3, types=1, starts=1))
    rules = ("chosen periods", "seen in every period", "firm has a stayer")
    assert [found[rule] for rule in rules] == [23_990, 23_980, 23_978]


def finite(fit):
    values = [table(fit, "wages", column, -1) for column in ("mean", "sd")]
    return np.isfinite(values).all() and values[1].min() > 0.01


def test_types_that_do_not_exist_are_flagged():
    frame = static_panel(3, workers=4_000, means=np.tile([0, 0.3, 0.6], (3, 1)))
    frame["outcome"] = 0.3 * (frame.firm % 3) + np.random.default_rng(0).normal(0, 0.2, len(frame))
    fit = tw.blm(frame, **SMALL)
    assert finite(fit)
    assert any("types are not identified" in warning for warning in fit.warnings)


def test_one_type_too_many_is_flagged_with_many_classes():
    """Here the spare type gains more than a chi-squared would."""
    options = {"workers": 10_000, "firms": 50, "mobility": 0.5, "noise_sd": 0.17}
    panel = tw.simulate(model="blm", types=2, periods=[1, 2], **options)["panel"].df()
    for types in (2, 3):
        warnings = " ".join(tw.blm(panel, types=types, starts=4, tolerance=1e-5).warnings)
        assert ("types are not identified" in warnings) == (types == 3)


def test_stayers_whom_the_movers_types_do_not_span_are_flagged(frame):
    stayed = frame.groupby("worker").firm.transform("nunique") == 1
    frame = frame.assign(outcome=frame.outcome + 0.5 * (stayed & (frame.kind == 2)))
    observed = frame.outcome[frame.period == 2001].var(ddof=0)
    assert f"but {observed:.4g} in the data" in " ".join(tw.blm(frame, **SMALL).warnings)


def test_a_top_code_and_an_empty_cell_give_a_finite_fit_with_warnings(frame):
    first, second = (frame.firm[frame.period == t].to_numpy() % 3 for t in (2001, 2002))
    frame = frame[~((first == 0) & (second == 2))[frame.worker]]
    fit = tw.blm(frame.assign(outcome=frame.outcome.clip(upper=1.7)), **SMALL)
    assert finite(fit)
    for text in ("top code", "at variance_floor", "1 of the 9 pairs of classes have no movers"):
        assert text in " ".join(fit.warnings)


def test_running_out_of_steps_is_shown(frame):
    fit = tw.blm(frame, max_iterations=2, **SMALL)
    assert "NOT CONVERGED" in repr(fit)
    assert fit["starts"].filter("converged").fetchall() == []


@pytest.mark.parametrize(
    ("keep", "options", "message"),
    [
        ("period == 2001", {}, "needs 2 different periods"),
        ("worker >= 0", {"periods": [2001]}, "periods lists 1"),
        ("worker >= 0", {"periods": [2001, 2003]}, "2003, which has no rows"),
        ("worker % 2 == period % 2", {}, "No worker is seen in both .* 2001 and 2002"),
        ("~moved", {}, "no movers"),
        ("moved", {}, "no stayers"),
        ("~(moved & first == 2)", {}, "No mover leaves class 3"),
        ("~moved | first == second", {}, "No chain of movers"),
        ("worker < 1500", {"types": 64, "normals": 2}, "too few for 64 types"),
        ("firm < 6", {"classes": 7}, "Ask for fewer classes"),
        ("worker >= 0", {"memory_limit": "376MB", "threads": 1}, "memory to fit 12,000 workers"),
        ("worker >= 0", {"bootstrap": 1}, "at least 2"),
        ("worker >= 0", {"outcome": "period", "classes": 1}, "does not vary"),
        ("worker >= 0", {"worker_traits": ["worker"]}, "more than 200 combinations"),
    ],
)
def test_errors_name_the_cause(frame, keep, options, message):
    first, second = (frame.firm[frame.period == t].to_numpy()[frame.worker] for t in (2001, 2002))
    frame = frame.assign(moved=first != second, first=first % 3, second=second % 3).query(keep)
    with pytest.raises(tw.TwowayError, match=message):
        tw.blm(frame, **SMALL | options)


def test_types_that_earn_the_same_in_a_class_are_named():
    means = MEANS.copy()
    means[0, 1] = means[2, 1] = 1.2
    options = {"classes": "own", "types": 3, "starts": 4}
    for truth, warned in ((MEANS, False), (means, True)):
        with tw.connect() as con:
            frame = static_panel(0, workers=6_000, means=truth)
            tw.classify(frame, given="firm % 3", name="own", con=con)
            found = " ".join(tw.blm(frame, **options, con=con).warnings)
        assert ("In 1 of the 3 classes, two very different types" in found) == warned
