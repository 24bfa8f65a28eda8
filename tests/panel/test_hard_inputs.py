"""Inputs that break other tools of this kind."""

import numpy as np
import pandas as pd
import pytest
from panels import COMPONENTS, estimates, final_counts, from_careers, parameters, steps

import twoway_sql as tw

# The same numbers by another route: only rounding and the solver's 1e-10 differ.
SAME = {"abs": 1e-9}

both_ways = pytest.mark.usefixtures("either_way")


@pytest.fixture(scope="module")
def baseline(panel):
    return estimates(tw.akm(panel))


@pytest.mark.parametrize(
    "recode",
    [
        "CASE WHEN {0} % 2 = 0 THEN '00' ELSE '' END || ({0} // 2)",
        "9007199254740993 + {0}",
        "CAST(18446744073709551615 - {0} AS UBIGINT)",
        "170141183460469231731687303715884105727 - {0}",
        "-1000003 * {0}",
        "CAST(md5(CAST({0} AS VARCHAR)) AS UUID)",
        "CAST({0} / 4 AS DECIMAL(10, 2))",
        "(chr(CAST(65 + 32 * ({0} % 2) AS INTEGER)) || ({0} // 2)) COLLATE NOCASE",
    ],
)
@both_ways
def test_ids_stay_distinct_and_come_back_unchanged(records, baseline, recode):
    ids = f"{recode.format('worker')} AS worker, {recode.format('firm')} AS firm"
    records.execute(f"CREATE TABLE coded AS SELECT {ids}, period, outcome FROM records")
    fit = tw.akm("coded", con=records)
    assert estimates(fit) == pytest.approx(baseline, **SAME)
    source = records.table("coded")
    for table, column in [
        ("worker_effects", "worker"),
        ("firm_effects", "firm"),
        ("residuals", "firm"),
    ]:
        assert fit[table].select(column).types == source.select(column).types
        assert set(fit[table].select(column).fetchall()) <= set(source.select(column).fetchall())
    assert len(set(fit["firm_effects"].select("firm").fetchall())) == final_counts(fit)[2]


def test_row_order_does_not_matter_even_among_tied_jobs(panel):
    frame = pd.concat([panel, panel.assign(hours=panel.hours[::-1].to_numpy())])
    options = {"controls": ["hours"], "unit": "observation", "draws": 16}
    shuffled = tw.akm(frame.sample(frac=1, random_state=0), **options)
    assert estimates(shuffled) == pytest.approx(estimates(tw.akm(frame, **options)), abs=1e-13)


@pytest.mark.parametrize("constant", [-3, 1e6])
@both_ways
def test_a_constant_added_to_the_outcome_changes_nothing(panel, baseline, constant):
    assert estimates(tw.akm(panel, outcome=f"outcome + {constant}")) == pytest.approx(
        baseline, **SAME
    )


@both_ways
def test_second_jobs_are_dropped_and_counted(panel, baseline):
    lower = panel[:40].assign(firm=999, outcome=panel.outcome[:40] - 1)
    tied = panel[40:50].assign(firm=998)
    fit = tw.akm(pd.concat([tied, lower, panel]))
    assert estimates(fit) == pytest.approx(baseline, **SAME)
    assert (steps(fit)["no missing values"], steps(fit)["main job"]) == (
        len(panel) + 50,
        len(panel),
    )


@both_ways
def test_second_jobs_are_found_among_many_periods():
    frame = from_careers([[1] * 70 + [2] * 70, [2] * 70 + [1] * 70])
    fit = tw.akm(pd.concat([frame, frame[-1:].assign(outcome=-9)]))
    assert steps(fit)["main job"] == 280


@both_ways
def test_without_a_period_all_rows_are_kept(panel):
    doubled = pd.concat([panel, panel]).drop(columns="period")
    with pytest.warns(tw.TwowayWarning, match="no column named period"):
        fit = tw.akm(doubled)
    assert "main job" not in steps(fit)
    assert steps(fit)["no missing values"] == 2 * len(panel)
    assert tw.akm(doubled, period=None).warnings == []
    with pytest.raises(tw.TwowayError, match="unit='spell' needs a period"):
        tw.akm(doubled, unit="spell")


def test_a_move_across_a_gap_counts_unless_told_otherwise():
    frame = from_careers([[1, 2], [2, 1], [1, 2], [1, 1, None, 2, 2, 2], [1, None, 1]]).dropna()
    assert final_counts(tw.akm(frame)) == (13, 5, 2, 4)
    fit = tw.akm(frame, moves_across_gaps=False)
    assert steps(fit)["no move across a gap"] == 11
    assert final_counts(fit) == (11, 5, 2, 3)


@both_ways
def test_missing_values_are_dropped_and_counted(records, panel, baseline):
    records.execute("""
        CREATE TABLE dirty AS
        SELECT worker, CAST(firm AS VARCHAR) AS firm, period, exp(outcome) AS pay FROM records
        UNION ALL VALUES (1, '1', 1, 0), (1, '1', 2, -5), (1, '1', 3, NULL),
            (1, '1', 4, 'nan'::DOUBLE), (1, '1', 5, 'inf'::DOUBLE),
            (NULL, '1', 6, 1), (1, NULL, 7, 1), (1, ' ', 8, 1), (1, '1', NULL, 1)
    """)
    fit = tw.akm("dirty", outcome="ln(pay)", con=records)
    assert estimates(fit) == pytest.approx(baseline, **SAME)
    assert (steps(fit)["input"], steps(fit)["no missing values"]) == (len(panel) + 9, len(panel))


@both_ways
def test_rows_with_missing_controls_or_no_weight_are_dropped(panel):
    frame = panel.astype({"region": float})
    frame.loc[0, "hours"], frame.loc[1, "region"], frame.loc[2, "hours"] = np.nan, np.nan, 0
    fit = tw.akm(frame, weights="hours", fixed_effects="region")
    assert steps(fit)["no missing covariates"] == len(panel) - 3


@both_ways
def test_a_second_job_does_not_replace_a_main_job_with_a_missing_weight(panel):
    main = panel.assign(hours=panel.hours.where(panel.index % 10 > 0))
    second = panel[::10].assign(firm=0, outcome=-1.0)
    fit = tw.akm(pd.concat([main, second]), weights="hours")
    assert estimates(fit) == pytest.approx(estimates(tw.akm(main, weights="hours")), **SAME)


def test_frames_are_read_without_guessing(panel, baseline):
    large = pd.concat([panel[:1].assign(worker=-1, outcome=1)] * 5000 + [panel], ignore_index=True)
    large["outcome"] = pd.Series([1] * 5000 + list(panel.outcome), dtype=object)
    large["firm"] = pd.Series(["007" if f == 1 else f for f in large.firm], dtype=object)
    large["period"] = pd.PeriodIndex(large.period.astype(str), freq="Y")
    large["band"] = pd.cut(large.age, 3)
    fit = tw.akm(large.set_index(["worker", "period"]))
    assert estimates(fit) == pytest.approx(baseline, **SAME)
    assert len(tw.akm(large, fixed_effects="band", unit="spell")["coefficients"].fetchall()) == 2
    with pytest.raises(tw.TwowayError, match="Two columns have this name"):
        tw.akm(panel.assign(Outcome=2 * panel.outcome), outcome="Outcome")
    with pytest.raises(tw.TwowayError, match="rounds different ids to one"):
        tw.akm(panel.assign(worker=(panel.worker + 10**8).astype("float32")))


def test_log_with_no_base_is_pointed_out(panel):
    with pytest.warns(tw.TwowayWarning, match="base 10"):
        tw.akm(panel, outcome="log(outcome)")
    assert not any("base" in text for text in tw.akm(panel, outcome="log10(outcome)").warnings)


@both_ways
def test_the_set_with_more_firms_beats_the_one_with_more_workers():
    ring = [[1, 2], [2, 3], [3, 1]]
    fit = tw.akm(from_careers([[8, 9]] * 30 + ring))
    assert sorted(fit["firm_effects"].select("firm").fetchall()) == [(1,), (2,), (3,)]


def test_pruning_repeats_until_no_cut_worker_is_left():
    """Removing the worker who alone links firm 4 leaves firm 3 hanging on one worker."""
    fit = tw.akm(from_careers([[1, 2], [2, 1], [1, 2], [2, 3], [2, 3, 4]]))
    assert final_counts(fit) == (6, 3, 2, 3)


@pytest.mark.parametrize(
    ("careers", "message"),
    [
        ([[1, 1], [2, 2]], "no movers.*more periods"),
        ([[1, 2], [2, 3], [2, 4], [1, 1]], "form a tree.*sample='connected'"),
        ([[1, 2], [1, 2, 3]], "only one firm is left.*sample='connected'"),
        ([], "no rows"),
    ],
)
@both_ways
def test_samples_that_identify_nothing_say_why(careers, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.akm(from_careers(careers).astype(float))


def test_a_connected_tree_has_only_the_plug_in():
    with pytest.warns(tw.TwowayWarning, match="form a tree"):
        fit = tw.akm(from_careers([[1, 2], [2, 3], [1, 1]]), sample="connected")
    assert {method for method, _ in estimates(fit)} == {"plug_in"}


def two_period_panel(origin, destination, noise=0.0):
    rng = np.random.default_rng(0)
    firm = np.column_stack([origin, destination]).ravel()
    worker = np.arange(len(firm)) // 2
    psi = rng.normal(size=firm.max() + 1)
    outcome = rng.normal(size=len(origin))[worker] + psi[firm] + noise * rng.normal(size=len(firm))
    frame = {"worker": worker, "firm": firm, "period": np.arange(len(firm)) % 2, "outcome": outcome}
    return pd.DataFrame(frame), psi


@pytest.mark.parametrize("shape", ["ring", "chain", "star"])
def test_a_hundred_thousand_firms_in_awkward_shapes(shape):
    n = 100_000
    firms = np.arange(n)
    origin, destination = {
        "ring": (firms, (firms + 1) % n),
        "chain": (np.repeat(firms[:-1], 2), np.repeat(firms[1:], 2)),
        "star": (np.repeat(firms[1:], 2), np.zeros(2 * n - 2, int)),
    }[shape]
    frame, psi = two_period_panel(origin, destination)
    fit = tw.akm(frame, draws=16)
    effects = fit["firm_effects"].order("firm").fetchnumpy()["effect"]
    # Without noise the truth is recovered. Rounding adds up along the 100,000 links.
    assert effects == pytest.approx(psi - psi[frame.firm].mean(), abs=1e-7)
    assert estimates(fit)["leave_out", "var_firm"] == pytest.approx(psi[frame.firm].var(), abs=1e-6)


def test_draws_are_right_on_a_ring_where_leverages_are_near_one():
    firms = np.arange(3_000)
    frame, _ = two_period_panel(firms, np.roll(firms, 1), noise=0.1)
    exact, drawn = tw.akm(frame, leverages="exact"), tw.akm(frame, draws=200)
    assert parameters(exact)["max_leverage"] == pytest.approx(1 - 1 / 6_000, abs=1e-10)
    errors = estimates(drawn, "mc_error")
    for key in [(method, name) for method in ("homoskedastic", "leave_out") for name in COMPONENTS]:
        assert abs(estimates(drawn)[key] - estimates(exact)[key]) < 4 * errors[key]


@both_ways
def test_a_worker_at_200_firms():
    from dense import decompose

    frame = from_careers([range(200), *([firm, (firm + 1) % 200] for firm in range(200))])
    expected, _ = decompose(frame)
    found = estimates(tw.akm(frame, leverages="exact"))
    assert {key: found[key] for key in expected} == pytest.approx(expected, **SAME)


def test_the_scale_of_controls_does_not_matter(panel):
    plain = tw.akm(panel, controls=["hours"])
    shifted = tw.akm(panel, controls=["1e6 + hours / 100"])
    # Doubles near 1e6 are 1e-10 apart, which is 1e-9 of this control's spread.
    assert estimates(shifted) == pytest.approx(estimates(plain), abs=1e-8)
    terms = tw.akm(panel, fixed_effects=["region"])["coefficients"].select("term").fetchall()
    assert terms == [("region=17",), ("region=900",)]


@pytest.mark.parametrize(
    "term",
    ["CAST(period / 10 AS FLOAT)", "worker * 0.1", "firm * 0.3", "period = 2012", "1e6 + 0.1"],
)
def test_a_redundant_control_is_dropped_and_named(panel, term):
    with pytest.warns(tw.TwowayWarning, match="redundant") as caught:
        fit = tw.akm(panel, fixed_effects=["period"], controls=[term, "hours"], weights="hours")
    assert term in str(caught[0].message)
    assert [row[0] for row in fit["coefficients"].fetchall() if row[1] is None] == [term]
    without = tw.akm(panel, fixed_effects=["period"], controls=["hours"], weights="hours")
    assert estimates(fit) == pytest.approx(estimates(without), **SAME)


@pytest.mark.parametrize("factor", ["period + 1", "worker % 3", "firm % 4"])
def test_redundant_fixed_effects_are_dropped(panel, factor):
    fit = tw.akm(panel, fixed_effects=["period", factor], weights="hours")
    kept = [term for term, estimate, _ in fit["coefficients"].fetchall() if estimate is not None]
    assert kept == [f"period={year}" for year in range(2011, 2015)]


@pytest.mark.parametrize("options", [{}, {"weights": "hours", "weighting": "event"}], ids=str)
def test_shares_add_up_to_one(panel, options):
    table = tw.akm(panel, **options)["decomposition"].df()
    parts = table[table.component != "var_outcome"].groupby("method").share.sum()
    assert parts.to_numpy() == pytest.approx([1, 1, 1], abs=1e-12)


def test_a_negative_variance_is_reported_as_it_is(con):
    data = tw.simulate(workers=500, firms=60, firm_sd=0, seed=2, con=con)
    with pytest.warns(tw.TwowayWarning, match="var_firm is negative"):
        fit = tw.akm(data, con=con)
    assert estimates(fit)["leave_out", "var_firm"] < 0
    assert estimates(fit)["leave_out", "corr_worker_firm"] is None
    assert "var_firm is negative" in str(fit)


def test_a_solver_that_runs_out_of_iterations_is_an_error(panel, monkeypatch):
    monkeypatch.setattr("twoway_sql.udfs.linalg.laplacian.MAX_ITERATIONS", 2)
    with pytest.raises(tw.TwowayError, match="did not converge in 2 iterations"):
        tw.akm(panel)


@both_ways
def test_saved_effects_rebuild_the_outcome_and_the_plug_in(panel):
    fit = tw.akm(panel, controls=["hours"], fixed_effects=["period"], weights="hours")
    rows = panel.merge(fit["worker_effects"].df(), on="worker")
    rows = rows.merge(fit["firm_effects"].df(), on="firm", suffixes=("_worker", "_firm"))
    rows = rows.merge(fit["residuals"].df(), on=["worker", "firm", "period", "outcome"])
    slopes = dict(fit["coefficients"].select("term, estimate").fetchall())
    controls = slopes["hours"] * rows.hours + [slopes.get(f"period={t}", 0) for t in rows.period]
    assert len(rows) == final_counts(fit)[0]
    rebuilt = rows.effect_worker + rows.effect_firm + controls + rows.residual
    assert rebuilt.to_numpy() == pytest.approx(rows.outcome.to_numpy(), abs=1e-12)
    for group in ("worker", "firm", "period"):
        assert (rows.residual * rows.hours).groupby(rows[group]).sum().abs().max() < 1e-7
    assert np.average(rows.effect_firm, weights=rows.hours) == pytest.approx(0, abs=1e-12)
    residual = np.average(rows.residual**2, weights=rows.hours)
    assert estimates(fit)["plug_in", "var_residual"] == pytest.approx(residual, **SAME)


@pytest.mark.parametrize(
    "table", ['My "odd" table', "select", "records; DROP TABLE records", "{{x}}"]
)
def test_awkward_names_work(records, baseline, table):
    quoted = '"' + table.replace('"', '""') + '"'
    records.execute(f"""
        CREATE TABLE {quoted} AS SELECT worker AS "Person ID", firm AS "from", period AS "it's",
            outcome AS "ln(""pay"")", 1 AS worker, 2 AS firm FROM records""")
    options = {"worker": "person id", "firm": "from", "period": "it's", "outcome": 'ln("pay")'}
    assert estimates(tw.akm(table, name=table, con=records, **options)) == pytest.approx(
        baseline, **SAME
    )
    call = ", ".join(f"{option} := $${value}$$" for option, value in options.items())
    rows = records.execute(f"FROM twoway_akm($${table}$$, {call})").fetchall()
    assert {row[:2]: row[2] for row in rows} == pytest.approx(baseline, **SAME)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"worker": "wroker"}, "no column 'wroker' in records. Did you mean 'worker'"),
        ({"outcome": "ln(huors)"}, "no column 'huors'.*Did you mean 'hours'"),
        ({"fixed_effect": ["period"]}, "no option 'fixed_effect'. Did you mean 'fixed_effects'"),
        ({"unit": "spel"}, "unit cannot be 'spel'. Did you mean 'spell'"),
        ({"draws": 0}, "draws is 0, but must be at least 8"),
        ({"draws": "many"}, "draws takes a whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"draws": 64, "leverages": "exact"}, "exact leverages use none"),
        ({"controls": [1]}, "controls takes text"),
        ({"name": ""}, "name is ''"),
        ({"outcome": "outcome; DROP TABLE records"}, "nor one SQL expression"),
        ({"outcome": "outcome) FROM records --"}, "nor one SQL expression"),
        ({"outcome": "(SELECT 1)"}, "nor one SQL expression"),
        ({"outcome": "avg(outcome)"}, "sums over rows"),
        ({"controls": ["age, hours"]}, "nor one SQL expression"),
        ({"outcome": "lnn(outcome)"}, "correct the expression.*lnn"),
        ({"outcome": "'x' || worker"}, "holds the text 'x.*not a number"),
        ({"outcome": "make_date(period, 1, 1)"}, "must be a number.*DATE"),
        ({"outcome": "ln(-hours)"}, r"No rows are left.*outcome 'ln\(-hours\)' in 6"),
        ({"outcome": "1.5"}, "1.5 in every row"),
        ({"outcome": "outcome * 1e200"}, "Rescale it"),
        ({"controls": ["2 * outcome"]}, "no control repeats the outcome"),
        ({"weights": "hours * 1e-170"}, "Rescale it"),
        ({"weights": "0"}, "No rows are left.*weights"),
        ({"weights": "hours - 20"}, "weights 'hours - 20' is negative in"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_options_name_the_cause_and_change_nothing(records, panel, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.akm("records", con=records, **options)
    tables = records.execute("SELECT table_name, estimated_size FROM duckdb_tables()").fetchall()
    assert tables == [("records", len(panel))]


@pytest.mark.parametrize(
    ("data", "message"),
    [("recrods", "Did you mean 'records'"), ("nowhere.parquet", "nowhere.parquet"), ([1], "list")],
)
def test_bad_data_is_named(records, data, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.akm(data, con=records)
