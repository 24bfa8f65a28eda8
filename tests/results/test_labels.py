"""A labelled Stata or SPSS file: its labels in displays, and its types in a saved file."""

import pandas as pd
import pyreadstat
import pytest

import twoway_sql as tw

LABELS = {
    "sex": {1: "Men", 2: "Wömen"},
    "shift": {0: "Day", 1: "Night", 2: "Night"},
    "Person": {1: "A. Name"},
}
COLUMNS = {"worker": "person", "period": "quarter"}


@pytest.fixture(scope="module")
def rows():
    panel = tw.simulate(workers=200, firms=5, mobility=0.4)["panel"].df()
    columns = {
        "Person": panel["worker"].astype("int16"),
        "firm": panel["firm"].astype("int8"),
        "quarter": (238 + panel["period"]).astype("int16"),
        "outcome": panel["outcome"],
        "sex": (1 + panel["worker"] % 2).astype("int8"),
        "shift": ((panel["worker"] + panel["period"]) % 4).astype("int8"),
        "residual": 0.0,
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module", params=["dta", "sav"])
def fit(request, rows, tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / f"wages.{request.param}"
    write = getattr(pyreadstat, f"write_{request.param}")
    write(rows, path, variable_value_labels=LABELS)
    return tw.akm(path, group_by=["sex"], fixed_effects=["shift#sex"], **COLUMNS)


def test_displays_have_the_labels_and_tables_the_codes(fit, tmp_path):
    tw.report(fit._con, tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text("utf-8")
    for text in (str(fit), tw.table(fit), fit.to_latex(), fit._repr_html_(), report):
        assert "Men" in text
        assert "Wömen" in text
    terms = ["shift=Night (1)#sex=Men", "shift=Night (2)#sex=Wömen", "shift=3#sex="]
    assert all(term in report for term in terms)
    assert {float(code) for code in fit["decomposition"].df()["subsample"]} == {1, 2}
    assert "A. Name" not in str(fit["value_labels"].fetchall())


def test_figures_have_the_labels(fit):
    assert [axes.get_title() for axes in fit.plot("firm_effects").axes] == ["Men", "Wömen"]
    ticks = fit.plot("subsamples").axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["Men", "Wömen"]
    assert fit.plot("firm_effects", subsample="Wömen").axes[0].get_title() == "Wömen"


def test_labels_are_published_unless_cells_are_checked(fit, tmp_path):
    for min_cell in (None, 3):
        tw.publish(fit._con, tmp_path / "public.duckdb", min_cell=min_cell)
        with tw.connect(tmp_path / "public.duckdb") as con:
            assert ("Wömen" in tw.table("akm", con=con)) == (min_cell is None)


def test_keys_go_back_with_their_names_types_and_formats(rows, tmp_path):
    dated = rows.assign(
        quarter=pd.PeriodIndex.from_ordinals(rows["quarter"] - 40, freq="Q").start_time
    )
    dated.to_stata(tmp_path / "wages.dta", write_index=False, convert_dates={"quarter": "tq"})
    fit = tw.akm(tmp_path / "wages.dta", **COLUMNS)
    with pytest.warns(tw.TwowayWarning, match="The data have their own residual"):
        fit.save(tmp_path / "effects.dta")
    saved, about = pyreadstat.read_dta(tmp_path / "effects.dta")
    keys = ["Person", "firm", "quarter"]
    assert [about.readstat_variable_types[key] for key in keys] == ["int16", "int8", "double"]
    assert about.original_variable_types["quarter"] == "%tq"
    assert saved[keys].values.tolist() == rows.sort_values(keys[::2])[keys].values.tolist()


def test_a_column_that_looks_like_an_expression_keeps_its_name(rows, tmp_path):
    fit = tw.akm(rows.rename(columns={"outcome": "ln(pay)"}), outcome="ln(pay)", **COLUMNS)
    fit.save(tmp_path / "effects.csv")
    assert list(pd.read_csv(tmp_path / "effects.csv"))[:4] == [
        "Person",
        "firm",
        "quarter",
        "ln(pay)",
    ]
