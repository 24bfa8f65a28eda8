"""Lists of classes and types, and covariates by class."""

import numpy as np
import pytest
from blm_panels import PAPER_RHOS, components, dynamic_panel, static_panel

import twoway_sql as tw
from twoway_sql.cli import main

QUICK = {"starts": 2, "tolerance": 1e-4}


@pytest.fixture(scope="module")
def frame():
    frame = static_panel(0, workers=3_000)
    school = np.where(frame.kind == 2, "it's long", "short")
    age = np.where(frame.worker % 7 == 0, np.nan, frame.worker % 40 + frame.period - 1980)
    return frame.assign(school=school, age=age)


def cell(fit, classes, types):
    rows = fit["robustness"].filter(f"classes = {classes} AND types = {types}")
    return dict(rows.select("component, estimate").fetchall())


def test_each_cell_of_the_grid_is_the_fit_with_those_numbers(frame):
    fit = tw.blm(frame, classes=[3, 2], types=[3, 4], **QUICK)
    assert cell(fit, 3, 3) == components(fit)
    assert cell(fit, 2, 4) == components(tw.blm(frame, classes=2, types=4, **QUICK))
    spare = fit["robustness"].filter("classes = 3 AND spare_type").select("types").distinct()
    assert spare.fetchall() == [(4,)]
    assert "classes  types" in str(fit)


def test_grids_from_sql_and_the_command_line(frame, con, tmp_path):
    panel = dynamic_panel(0, 3_000)  # noqa: F841
    con.execute("CREATE TABLE records AS FROM panel")
    options = ", ".join(f"{name} := {value}" for name, value in (QUICK | PAPER_RHOS).items())
    con.execute(
        f"FROM twoway_blm_dynamic('records', classes := [3, 2], types := 3, {options})"
    ).fetchall()
    assert tw.load("blm_dynamic", con=con)["robustness"].shape[0] == 12
    frame.to_parquet(path := tmp_path / "in.parquet")
    flags = ["--starts=1", "--db", str(tmp_path / "db.duckdb"), "--classes", "3"]
    assert main(["blm", *flags, "--types", "3", "2", str(path)]) == 0
    with tw.connect(tmp_path / "db.duckdb") as stored:
        assert cell(tw.load("blm", con=stored), 3, 2)["var_firm"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": []}, "types is an empty list"),
        ({"classes": [3, "classify"]}, "classes takes whole numbers in a list, not 'classify'"),
        ({"types": [2, 65]}, "at most 64"),
        ({"classes": [3, 50], "types": [2, 20]}, "too few for 20 types in 50 classes"),
        ({"classes": range(1, 12), "types": range(1, 11)}, "110 fits, and at most 100"),
        ({"covariates": ["worker::VARCHAR"], "types": 1}, "has 3,000 values"),
    ],
)
def test_errors_name_the_cause(frame, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.blm(frame, **options, **QUICK)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (tw.classify, {"periods": [2001]}),
        (tw.blm, {"types": 1, "starts": 1}),
        (tw.blm_regression, {"model": "linear", "lag": 1}),
    ],
)
def test_covariates_are_means_and_shares_before_any_move(frame, function, options):
    fit = function(frame, classes=3, covariates=["age", "school"], **options)
    rows = frame[frame.period == 2001].merge(fit["firm_classes"].df(), on="firm")
    assert fit["sample"].fetchall()[-1][3] == 3_000
    found = fit["class_covariates"].df()
    for chosen, values in (
        (found.covariate == "age", rows.age),
        (found.level == "it's long", rows.kind == 2),
    ):
        by_class = values.groupby(rows.firm_class)
        np.testing.assert_allclose(found["mean"][chosen], [*by_class.mean(), values.mean()])
        assert list(found.rows[chosen]) == [*by_class.count(), values.count()]
    assert "school = it's long" in str(fit)
