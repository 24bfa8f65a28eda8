"""`Fit.save` and `--output`. Files are read back by pandas, ReadStat, openpyxl and pyarrow."""

import json
import os
import warnings
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twoway_sql as tw
from twoway_sql.cli import main

READERS = {
    "dta": pd.read_stata,
    "csv": pd.read_csv,
    "parquet": pd.read_parquet,
    "xlsx": lambda path: pd.read_excel(path, dtype=object, engine="openpyxl"),
    "sav": lambda path: pyreadstat.read_sav(path)[0],
}
COLUMNS = {"worker": "person", "firm": "employer", "period": "year", "outcome": "pay"}
FLAGS = [part for option, name in COLUMNS.items() for part in (f"--{option}", name)]
PARTS = ["worker_effect", "firm_effect", "controls", "residual"]


@pytest.fixture(scope="module")
def data():
    rows = tw.simulate(workers=60, firms=4, mobility=0.5)["panel"].df()[list(COLUMNS)]
    rows = rows.rename(columns=COLUMNS)
    return rows.assign(employer="é" + rows["employer"].astype(str), year=rows["year"] + 2000)


@pytest.fixture(scope="module")
def fit(data):
    return tw.akm(data, fixed_effects=["year"], **COLUMNS)


def with_ids(fit, ids):
    """Put other ids in a stored table, which is quicker than a fit for each kind of id."""
    con = fit._con
    (comment,) = con.execute(
        "SELECT comment FROM duckdb_tables() WHERE table_name = 'akm_firm_effects'"
    ).fetchone()
    con.execute(
        f"CREATE OR REPLACE TABLE twoway.akm_firm_effects AS SELECT unnest({ids[0]}) AS firm, "
        "CAST(NULL AS DOUBLE) AS effect",
        ids[1:],
    )
    con.execute(f"COMMENT ON TABLE twoway.akm_firm_effects IS '{comment}'")


@pytest.fixture(scope="module")
def spare(data):
    return tw.akm(data, **COLUMNS)


@pytest.mark.parametrize("ending", READERS)
def test_merged_back_each_outcome_is_the_sum_of_its_parts(data, fit, tmp_path, ending):
    with warnings.catch_warnings():
        warnings.simplefilter("error", tw.TwowayWarning)
        fit.save(path := tmp_path / f"effects.{ending}")
    saved = READERS[ending](path).infer_objects()
    merged = data.merge(saved, on=["person", "year"], validate="1:1", suffixes=("", "_saved"))
    assert len(merged) == len(data) == len(saved)
    assert list(merged["employer"]) == list(merged["employer_saved"])
    # A workbook has 16 digits. The other formats lose only the rounding of this sum.
    np.testing.assert_allclose(merged[PARTS].sum(axis=1), merged["pay"], rtol=0, atol=1e-13)
    assert os.listdir(tmp_path) == [path.name]


def test_comments_become_labels(fit, tmp_path):
    for ending in READERS:
        fit.save(tmp_path / f"firms.{ending}", table="firm_effects")
    expected = "The firm's id, as in the data."
    with pd.read_stata(tmp_path / "firms.dta", iterator=True) as reader:
        assert reader.variable_labels()["employer"] == expected
    assert pyreadstat.read_dta(tmp_path / "firms.dta")[1].column_labels[0] == expected
    assert pyreadstat.read_sav(tmp_path / "firms.sav")[1].column_labels[0] == expected
    assert openpyxl.load_workbook(tmp_path / "firms.xlsx").active["A1"].comment.text == expected
    comments = pq.read_metadata(tmp_path / "firms.parquet").metadata[b"comments"]
    assert json.loads(comments)["employer"] == expected


@pytest.mark.parametrize("ending", READERS)
def test_every_table_of_a_split_fit_can_be_saved(data, tmp_path, ending):
    fit = tw.akm(data, rolling=data["year"].nunique() - 1, **COLUMNS)
    for table in fit.tables:
        fit.save(path := tmp_path / f"{table}.{ending}", table=table)
        assert READERS[ending](path).shape == fit[table].shape


@pytest.mark.parametrize(
    ("ending", "largest", "limit"),
    [("dta", 2**53, "9,007,199"), ("sav", 2**53, "9,007,199"), ("xlsx", 10**15 - 1, "999,999")],
)
def test_long_ids_are_exact_or_become_text(spare, tmp_path, ending, largest, limit):
    path = tmp_path / f"firms.{ending}"
    for high in (100, 101, 32_741, 2_147_483_621, largest):
        with_ids(spare, ["?::BIGINT[]", [-high, high]])
        spare.save(path, "firm_effects")
        assert list(READERS[ending](path)["employer"]) == [-high, high]
    with_ids(spare, ["?::BIGINT[]", [1, largest + 1]])
    with pytest.warns(tw.TwowayWarning, match=f"only up to {limit}.*'employer' is written as text"):
        spare.save(path, "firm_effects")
    saved = READERS[ending](path)
    assert list(saved["employer"]) == ["1", str(largest + 1)]
    assert saved["effect"].isna().all()


def test_parquet_keeps_the_widest_integers(spare, tmp_path):
    with_ids(spare, ["?::HUGEINT[]", [10**30 + 1]])
    spare.save(tmp_path / "firms.parquet", "firm_effects")
    assert pq.read_table(tmp_path / "firms.parquet")["employer"].to_pylist() == [10**30 + 1]


@pytest.mark.parametrize("ending", ["dta", "sav", "xlsx"])
@pytest.mark.parametrize("value", [date(1959, 3, 1), datetime(2019, 12, 31, 23, 59, 58)])
def test_dates_stay_dates(spare, tmp_path, ending, value):
    with_ids(spare, ["?", [value]])
    spare.save(path := tmp_path / f"firms.{ending}", "firm_effects")
    assert pd.Timestamp(READERS[ending](path)["employer"][0]) == pd.Timestamp(value)


@settings(max_examples=12)
@given(st.lists(st.text(st.characters(exclude_categories=["C", "Z"]), min_size=1), min_size=1))
def test_text_ids_survive(spare, tmp_path_factory, ids):
    with_ids(spare, ["?", ids])
    for ending in ("dta", "sav"):
        spare.save(path := tmp_path_factory.getbasetemp() / f"ids.{ending}", "firm_effects")
        assert list(READERS[ending](path)["employer"]) == sorted(ids)


def test_text_stays_text_in_a_spreadsheet(spare, tmp_path):
    ids = sorted(["=1+1", "007", "{=A1}", "https://example.org", "<r><t>a</t></r>", "1e5"])
    with_ids(spare, ["?", ids])
    spare.save(tmp_path / "firms.xlsx", "firm_effects")
    cells = openpyxl.load_workbook(tmp_path / "firms.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in ids]
    with pytest.warns(tw.TwowayWarning, match="In 1 rows.*apostrophe"):
        spare.save(tmp_path / "firms.csv", "firm_effects")
    assert "\n'=1+1," in (tmp_path / "firms.csv").read_text()


@pytest.mark.parametrize(
    ("ending", "id", "limit"),
    [
        ("dta", "x" * 2_046, "2,045"),
        ("dta", "a\0b", "zero byte"),
        ("sav", "x" * 256, "255"),
        ("sav", "a ", "ends in a space"),
        ("xlsx", "x" * 32_768, "32,767"),
    ],
    ids=range(5),
)
def test_a_refused_file_leaves_the_earlier_one(spare, tmp_path, ending, id, limit):
    with_ids(spare, ["?", [id]])
    (path := tmp_path / f"firms.{ending}").write_text("earlier")
    with pytest.raises(tw.TwowayError, match=limit):
        spare.save(path, "firm_effects")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_sheet_has_a_last_row(spare, tmp_path):
    with_ids(spare, ["range(1048576)"])
    with pytest.raises(tw.TwowayError, match="Excel holds 1,048,575"):
        spare.save(tmp_path / "firms.xlsx", "firm_effects")
    # Several batches.
    spare.save(tmp_path / "firms.dta", "firm_effects")
    assert (pd.read_stata(tmp_path / "firms.dta")["employer"] == np.arange(2**20)).all()


def test_names_that_clash_or_are_not_allowed(data, tmp_path):
    renamed = data.rename(columns={"person": "Person ID", "employer": "residual", "year": "in"})
    fit = tw.akm(renamed, worker='"Person ID"', firm="residual", period="in", outcome="2 * pay")
    with pytest.warns(tw.TwowayWarning) as caught:
        fit.save(tmp_path / "effects.dta")
    assert len(caught) == 3
    saved = pd.read_stata(tmp_path / "effects.dta")
    assert list(saved)[:4] == ["Person_ID", "residual", "_in", "outcome"]
    assert "twoway_residual" in saved


def test_the_input_is_never_replaced(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data.to_parquet("wages.parquet")
    os.symlink("wages.parquet", "link.parquet")
    before = (tmp_path / "wages.parquet").read_bytes()
    for source, output in [("wages.parquet", "link.parquet"), ("w*.parquet", "./wages.parquet")]:
        assert main(["akm", source, *FLAGS, "--output", output]) == 1
        assert "is an input" in capsys.readouterr().err
    con = tw.connect()
    con.execute("CREATE VIEW wages AS FROM 'wages.parquet'")
    fits = [tw.akm(name, name=name, con=con, **COLUMNS) for name in ("wages.parquet", "wages")]
    (tmp_path / "other").mkdir()
    monkeypatch.chdir("other")
    for fit in [*fits, tw.load("wages.parquet", con)]:
        with pytest.raises(tw.TwowayError, match="is an input"):
            fit.save("../wages.parquet")
    assert (tmp_path / "wages.parquet").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--output", "effects.xls"], "Use one of .dta"),
        (["--output", "no/effects.dta"], "There is no folder"),
        (["--output", "effects.dta", "--table", "firm_effect"], "Did you mean 'firm_effects'"),
        (["--table", "firm_effects"], "Add --output"),
    ],
)
def test_a_wrong_output_is_refused_before_the_data_are_read(flags, message, capsys):
    assert main(["akm", "absent.csv", *flags]) == 1
    assert message in capsys.readouterr().err


def test_commands_and_sql_write_the_same_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--workers", "50", "--firms", "3", "--output", "panel.dta"]) == 0
    capsys.readouterr()
    assert (
        main(["akm", "panel.dta", "--db", "w.duckdb", "--output", "a.dta", "--format", "json"]) == 0
    )
    assert json.loads(capsys.readouterr().out)
    assert main(["show", "w.duckdb", "akm", "--output", "b.dta"]) == 0
    assert main(["fits", "w.duckdb", "--output", "fits.dta"]) == 0
    assert list(pd.read_stata("fits.dta")["fit"]) == ["akm"]
    with tw.connect("w.duckdb", read_only=True) as con:
        assert con.execute("FROM twoway_save('akm', 'c.dta')").fetchone()[0] == "c.dta"
        con.execute("SET enable_external_access = false")
        with pytest.raises(Exception, match="enable_external_access is off"):
            con.execute("FROM twoway_save('akm', 'd.dta')").fetchall()
    assert len({(tmp_path / f"{name}.dta").read_bytes() for name in "abc"}) == 1


def test_a_fit_without_records_asks_for_a_table(fit, tmp_path):
    tw.publish(fit._con, tmp_path / "public.duckdb")
    refusal = pytest.raises(tw.TwowayError, match="Choose as table one of: decomposition")
    with tw.connect(tmp_path / "public.duckdb") as con, refusal:
        tw.load("akm", con).save(tmp_path / "effects.dta")


def test_an_id_of_several_parts_is_written_as_its_columns(data, tmp_path):
    rows = data.assign(plant=data["year"] % 2)
    fit = tw.akm(rows, **COLUMNS | {"firm": "employer#plant"})
    for table, keys in [("residuals", ["person"]), ("firm_effects", [])]:
        fit.save(tmp_path / "effects.dta", table)
        saved = pd.read_stata(tmp_path / "effects.dta")
        assert list(saved)[: len(keys) + 2] == [*keys, "employer", "plant"]
        assert len(saved.merge(rows[["employer", "plant"]].drop_duplicates())) == len(saved)
    tw.akm(rows, **COLUMNS | {"firm": "employer#year"}).save(tmp_path / "effects.dta")
    assert list(pd.read_stata(tmp_path / "effects.dta"))[:4] == list(data)


def test_an_imputed_outcome_does_not_take_the_name_of_the_users(data, tmp_path):
    ceiling = data["pay"].quantile(0.9)
    coded = data.assign(pay=data["pay"].clip(upper=ceiling), top=ceiling)
    tw.akm(coded, top_code="top", **COLUMNS).save(tmp_path / "effects.parquet")
    saved = pd.read_parquet(tmp_path / "effects.parquet")
    assert "pay" not in saved
    assert saved["outcome"].max() > ceiling
