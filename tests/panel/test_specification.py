"""Terms, their normalisation and the whole variance, against dense algebra."""

import json

import numpy as np
import pandas as pd
import pytest
from dense import sample_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import COMPONENTS, estimates
from registers import least_variance, outcomes, register

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.panel import controls

# The solvers stop at 1e-10, and collinear designs lose two or three digits of that.
CLOSE = {"abs": 1e-7}
AGE = ["(age - 40)^2", "(age - 40)^3"]
STANDARD = {"fixed_effects": ["educ#period"], "controls": [f"i.educ#{term}" for term in AGE]}
# By option and text: the factors and the number, as `columns_of` takes them.
TERMS = {
    ("fixed_effects", "period"): (["period"], None),
    ("fixed_effects", "educ#period"): (["educ", "period"], None),
    ("fixed_effects", "region#period"): (["region", "period"], None),
    ("fixed_effects", "title"): (["title"], None),
    ("fixed_effects", "female"): (["female"], None),
    ("controls", "age"): ([], "age"),
    ("controls", "square"): ([], "square"),
    ("controls", "hours"): ([], "hours"),
    ("controls", "i.educ#square"): (["educ"], "square"),
    ("controls", "i.female#i.region#c.hours"): (["female", "region"], "hours"),
}
specifications = st.lists(st.sampled_from(list(TERMS)), min_size=2, max_size=5, unique=True)


@pytest.fixture(scope="module")
def frame():
    found = register(0, workers=150, firms=15, titles=12)
    return found.assign(square=(found.age - 40) ** 2)


@pytest.fixture
def absorbing(monkeypatch):
    """Any term with over four levels is then absorbed."""
    monkeypatch.setattr(controls, "MAX_TERMS", 11)
    monkeypatch.setattr(controls, "_SMALL_TERM", 4)


def as_options(chosen):
    return {key: [text for option, text in chosen if option == key] for key, _ in chosen}


def fit(data, **options):
    return tw.akm(data, leverages="exact", **options)


def assert_equals_dense(frame, chosen, weights=None):
    found = fit(frame, weights=weights, **as_options(chosen))
    rows, expected = least_variance(frame, [TERMS[key] for key in chosen], weights)
    assert {key: estimates(found)[key] for key in expected} == pytest.approx(expected, **CLOSE)
    stored = found["observations"].order("worker, period").df().controls.to_numpy()
    assert np.ptp(stored - rows.fitted.to_numpy()) < 1e-6
    return found


@settings(max_examples=12)
@given(chosen=specifications, weights=st.sampled_from([None, "hours"]))
def test_any_specification_has_the_least_variance(frame, chosen, weights):
    assert_equals_dense(frame, chosen, weights)


@pytest.mark.parametrize(
    "texts",
    [
        ["title", "square", "hours"],
        ["title", "period", "age", "female"],
        ["educ#period", "i.educ#square", "region#period"],
        ["title", "region#period", "i.female#i.region#c.hours"],
    ],
    ids=str,
)
def test_absorbed_terms_have_the_least_variance_too(frame, absorbing, texts):
    found = assert_equals_dense(frame, [key for key in TERMS if key[1] in texts], "hours")
    assert "level_effects" in found
    assert any("normalisation" in text for text in found.warnings) == ("age" in texts)


@pytest.mark.parametrize("cluster", ["worker", "firm", "match"])
def test_absorbing_keeps_the_numbers_errors_and_stores_the_levels(frame, request, cluster):
    options = {"fixed_effects": ["title"], "controls": ["hours", "hours^2"], "cluster": cluster}
    dense = {row[0]: row[1:] for row in fit(frame, **options)["coefficients"].fetchall()}
    request.getfixturevalue("absorbing")
    found = fit(frame, **options)
    for term, *values in found["coefficients"].fetchall():
        assert values == pytest.approx(dense[term], rel=1e-6)
    levels = dict(found["level_effects"].select("level, effect").fetchall())
    assert levels["7"] - levels["0"] == pytest.approx(dense["title=7"][0], **CLOSE)


@settings(max_examples=8)
@given(data=st.data(), scale=st.sampled_from([1e-9, -3, 1e12]), shift=st.sampled_from([0, 1e5]))
def test_coding_order_scale_and_shift_change_nothing(frame, data, scale, shift):
    chosen = data.draw(specifications)
    recoded = frame.copy()
    for name in ("educ", "region", "title", "female", "period"):
        codes = sorted(set(frame[name]))
        recoded[name] = frame[name].map(
            dict(zip(codes, data.draw(st.permutations(codes)), strict=True))
        )
    recoded["age"] = (frame.age + shift) * scale
    # A slope's number has a zero of its own, unless its levels have intercepts.
    free = ("controls", "i.educ#square") not in chosen or ("fixed_effects", "educ#period") in chosen
    recoded["square"] = (frame.square + shift * free) * scale
    other = fit(recoded, **as_options(data.draw(st.permutations(chosen))))
    assert estimates(other) == pytest.approx(estimates(fit(frame, **as_options(chosen))), **CLOSE)


@pytest.mark.parametrize(
    ("slope", "powers", "others"), [("", 3, []), ("", 4, []), ("i.educ#", 3, ["educ#title"])]
)
def test_a_polynomial_in_the_raw_year_keeps_every_power(frame, slope, powers, others):
    def polynomial(x):
        terms = [f"{slope}{x}^{k}" for k in range(1, powers + 1)]
        return fit(frame, controls=terms, fixed_effects=others)

    raw = polynomial("period")
    assert not any("redundant" in text for text in raw.warnings)
    # The fitted part is a difference of numbers up to 1e10, which doubles hold to 1e-6.
    assert estimates(raw) == pytest.approx(estimates(polynomial("(period - 2012)")), abs=1e-6)


def test_only_a_real_choice_is_warned_of(frame):
    assert fit(frame, **STANDARD).warnings == []
    assert (
        fit(frame, fixed_effects=["period", "region#period"], controls=AGE)
        .warnings[0]
        .startswith("Dropped")
    )
    cubic = fit(frame, fixed_effects=["period"], controls=["age", "age^2", "age^3"])
    (warning,) = cubic.warnings
    assert all(words in warning for words in ("period, age are", "var_worker", "flat at 40"))
    assert "var_firm" not in warning
    # Age and year explain a twentieth of the variance.
    assert estimates(cubic)["plug_in", "var_outcome"] == pytest.approx(frame.outcome.var(), rel=0.1)
    assert "normalisation" in fit(frame, fixed_effects=["period", "age"]).warnings[0]
    assert "Centre the number" in fit(frame, controls=["i.educ#period"]).warnings[-1]


def test_nearly_collinear_terms_are_named(frame):
    rounded = "floor(period - born + period % 4 / 100)"
    found = fit(frame, fixed_effects=["period"], controls=[rounded, "hours"])
    assert f"period, {rounded} are nearly collinear" in found.warnings[0]


@pytest.mark.parametrize(
    "spelling", ["educ^period", "educ:period", "i.educ##i.period", '"educ" # (period + 0)']
)
def test_other_spellings_of_a_pair(frame, spelling):
    expected = estimates(fit(frame, fixed_effects=["educ#period"]))
    assert estimates(fit(frame, fixed_effects=[spelling])) == pytest.approx(expected, **CLOSE)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"controls": ["educ#age"]}, "'i.educ#age'"),
        ({"controls": ["educ:age"]}, "'i.educ#age'"),
        ({"controls": ["i.educ##c.age"]}, "'i.educ', 'c.age', 'i.educ#c.age'"),
        ({"fixed_effects": ["educ#c.age"]}, "'i.educ#age' in controls"),
        ({"fixed_effects": ["educ[age]"]}, "'i.educ#age' in controls"),
        ({"controls": ["'level ' || educ"]}, "in fixed_effects"),
        ({"firm": "firm^period"}, "'firm#period'"),
        ({"fixed_effects": ["educ#perod"]}, "Did you mean 'period'"),
    ],
    ids=str,
)
def test_a_wrong_spelling_gets_the_right_one(frame, options, advice):
    with pytest.raises(tw.TwowayError, match=advice):
        fit(frame, **options)


def test_sql_keeps_its_meaning(frame):
    assert "list them apart" in fit(frame, fixed_effects=["educ + period"]).warnings[0]
    named = frame.rename(columns={"title": "a#b"})
    found = fit(named, fixed_effects=["a#b", "'#' || period"], controls=["c.hours#c.hours"])
    expected = fit(frame, fixed_effects=["title", "period"], controls=["hours^2"])
    assert estimates(found) == pytest.approx(estimates(expected), **CLOSE)


@pytest.mark.parametrize("firm", ["firm#half", "(firm, half)", "{'a': firm, 'b': half}"])
def test_an_id_of_parts_is_missing_where_a_part_is(frame, con, firm, tmp_path):
    parts = frame.assign(half=(frame.period > 2012).astype("Int64").mask(frame.index % 7 == 0))
    found = fit(parts, firm=firm, con=con)
    expected = fit(parts.dropna(), firm="2 * firm + half")
    assert estimates(found) == pytest.approx(estimates(expected), **CLOSE)
    assert found["sample"].fetchall()[1][1:3] == ("no missing values", len(parts.dropna()))
    if "#" in firm:
        assert found["firm_effects"].columns == ["firm", "effect", "half"]
        assert len(found["firm_effects"].filter("firm.firm = 3 AND half = 1").fetchall()) == 1
        assert (
            found["residuals"].count("*").fetchall() == expected["residuals"].count("*").fetchall()
        )
        published = tw.publish(con, tmp_path / "public.duckdb", include=["firm"])
        assert next(row["rows"] for row in published if row["name"] == "firm_effects")


@pytest.mark.parametrize("options", [{}, {"weights": "hours", "weighting": "event"}], ids=str)
def test_the_whole_variance_is_that_of_the_stored_parts(frame, options):
    found = fit(frame, **STANDARD, **options)
    rows, table = found["residuals"].df(), found["full_decomposition"].df()
    names = ["outcome", "controls", "worker_effect", "firm_effect"]
    moments = np.cov(rows[names].T, aweights=rows.weight, ddof=0)
    expected = {
        "var_total": moments[0, 0],
        "var_controls": moments[1, 1],
        "cov_worker_controls": moments[1, 2],
        "cov_firm_controls": moments[1, 3],
    }
    for method, own in table.groupby("method"):
        values = dict(zip(own.component, own.estimate, strict=True))
        assert {name: values[name] for name in expected} == pytest.approx(expected, abs=1e-9)
        assert values["var_firm"] == estimates(found)[method, "var_firm"]
        assert own.share[own.component != "var_total"].sum() == pytest.approx(1)
    text = str(found)
    assert text.index("var_outcome") < text.index("var_total") < text.index("main job")
    assert "educ#period (17)" in text
    assert "period=2011" not in text


def test_the_three_ways_in_agree(frame, tmp_path, con, capsys):
    frame.to_parquet(path := tmp_path / "register.parquet")
    rules = {"keep": "age < 55", "main_job": "hours", "top_code": 4.4, "min_rows": 3}
    expected = tw.akm(path, **STANDARD, **rules)["decomposition"].fetchall()[-3][2]
    written = ", ".join(f"{name} := {value!r}" for name, value in (STANDARD | rules).items())
    assert con.execute(f"FROM twoway_akm('{path}', {written})").fetchall()[-3][2] == pytest.approx(
        expected
    )
    flags = [
        "--fixed-effects",
        "educ#period",
        "--controls",
        *STANDARD["controls"],
        "--format",
        "json",
    ]
    flags += [f"--{name.replace('_', '-')}={value}" for name, value in rules.items()]
    assert main(["akm", str(path), *flags]) == 0
    assert json.loads(capsys.readouterr().out)[-3]["estimate"] == pytest.approx(expected)


def noise_left(data, repetitions):
    """Leave-out components with estimated titles less those with known ones, over the truth."""
    rows = sample_rows(data)
    truth = np.cov(rows.psi, rows.alpha, ddof=0)[np.triu_indices(2)]
    gaps, rng = [], np.random.default_rng(1)
    for seed in range(repetitions):
        drawn = rows.assign(outcome=outcomes(rows, rng) - rows.xb)
        both = [
            estimates(tw.akm(drawn, fixed_effects=terms, seed=seed)) for terms in (["title"], [])
        ]
        gaps.append(
            [both[0]["leave_out", name] - both[1]["leave_out", name] for name in COMPONENTS]
        )
    return np.mean(gaps, axis=0) / truth, np.std(gaps, axis=0) / truth / repetitions**0.5


@pytest.mark.slow
def test_the_noise_in_a_thousand_levels_is_corrected():
    bias, error = noise_left(register(2, workers=5000, firms=330, mobility=0.09, titles=1000), 40)
    assert (np.abs(bias) < 0.03).all(), (bias, error)


def test_the_noise_in_many_levels_is_corrected_and_adds_to_mc_error(monkeypatch):
    monkeypatch.setattr("twoway_sql.udfs.akm.control_noise.MOST_BLOCKS", 4)
    data = register(2, workers=1200, firms=40, mobility=0.15, titles=250)
    bias, error = noise_left(data, 5)
    # Uncorrected, var_worker is 8% too high here.
    assert (np.abs(bias) < 4 * error + 0.005).all()
    assert error[2] < 0.012
    found = fit(data, fixed_effects=["title"])
    assert estimates(found, "mc_error")["leave_out", "var_worker"] > 0
    compared = estimates(tw.compare(data, fixed_effects=["title"], classes=3))
    assert compared["leave_out", "var_worker"] == pytest.approx(
        estimates(found)["leave_out", "var_worker"]
    )
    assert "not corrected here" in tw.cre(data, fixed_effects=["title"], classes=3).warnings[0]


def test_a_slope_on_a_code_suggests_a_category(frame):
    assert "write 'i.region'" in fit(frame, firm_covariates=["region"]).warnings[0]
    assert fit(frame, firm_covariates=["i.region", "psi", "age"]).warnings == []


@pytest.mark.parametrize(
    "options",
    [
        {"controls": ["female"]},
        {"controls": ["1", "i.educ#female"]},
        {"fixed_effects": ["'all'", "region"]},
        {"firm": "(firm) + greatest(0, -1)"},
    ],
    ids=str,
)
def test_terms_that_add_nothing_change_nothing(frame, options):
    assert estimates(fit(frame, **options)) == pytest.approx(estimates(fit(frame)), **CLOSE)


def test_absorbed_terms_that_add_nothing_or_leave_nothing(frame, absorbing):
    found = fit(frame, fixed_effects=["worker // 2", "title"], controls=["hours", "2 * hours"])
    assert "worker // 2, 2 * hours" in found.warnings[0]
    expected = estimates(fit(frame, fixed_effects=["title"], controls=["hours"]))
    assert estimates(found) == pytest.approx(expected, **CLOSE)
    with pytest.raises(tw.TwowayError, match="nothing is left to estimate"):
        fit(frame, fixed_effects=["worker#period"])


def test_an_id_of_parts_is_saved_as_its_parts(frame, tmp_path):
    halves = frame.assign(half=frame.period // 2013)
    fit(halves, firm="firm#half").save(tmp_path / "effects.csv")
    merged = pd.read_csv(tmp_path / "effects.csv").merge(
        halves, on=["worker", "period", "firm", "half"]
    )
    assert len(merged) > 0.9 * len(frame)
