"""Copying a file into a table."""

import duckdb
import pytest
from panels import estimates

import twoway_sql as tw
from twoway_sql.cli import main


@pytest.fixture
def messy(tmp_path):
    (tmp_path / "r.csv").write_text("Person;Employer;Pay\n007;1.10;100,5\n7;1.1;NA\n", "utf-16")
    return tmp_path / "r.csv"


def test_a_file_becomes_a_table_and_replaces_nothing(con, messy):
    table = tw.read(messy, table="my rows", ids=["employer"], con=con)
    expected = [("007", "1.10", 100.5), ("7", "1.1", None)]
    assert (table.columns, table.fetchall()) == (["Person", "Employer", "Pay"], expected)
    with pytest.raises(tw.TwowayError, match="exists"):
        tw.read(messy, table="MY ROWS", con=con)
    assert con.execute('FROM "my rows"').fetchall() == expected


def test_the_command_line_reads_a_file(messy, tmp_path, capsys):
    assert main(["read", str(messy), "--db", str(tmp_path / "w.duckdb"), "--table", "r"]) == 0
    assert "Stored 2 rows" in capsys.readouterr().out


def test_reader_options_reach_every_way_in(con, panel, tmp_path, capsys):
    coded = panel.assign(firm=panel.firm.mask(panel.index % 20 == 0, -9), note="Łódź")
    coded.to_csv(path := tmp_path / "r.tab", sep="~", encoding="cp1250", index=False)
    expected = estimates(tw.akm(coded[coded.firm != -9]))["leave_out", "var_firm"]
    options = {"separator": "~", "encoding": "cp1250", "missing": [-9]}
    flags = ["--separator", "~", "--encoding", "cp1250", "--missing", "-9"]

    tw.akm(str(path), name="file", con=con, **options)
    tw.akm(coded, name="frame", missing="firm=-9", con=con)
    con.execute(
        f"FROM twoway_akm('{path}', separator := '~', encoding := 'cp1250', missing := [-9])"
    ).fetchall()
    tw.akm(tw.read(path, table="r", con=con, **options), name="read", con=con)
    for name in ("file", "frame", "akm", "read"):
        assert estimates(tw.load(name, con))["leave_out", "var_firm"] == pytest.approx(expected)

    db = str(tmp_path / "w.duckdb")
    assert main(["read", str(path), "--db", db, "--table", "r", *flags]) == 0
    assert main(["akm", str(path), "--db", db, *flags]) == 0
    assert not capsys.readouterr().err
    with tw.connect(db) as stored:
        assert estimates(tw.load("akm", stored))["leave_out", "var_firm"] == pytest.approx(expected)
        assert stored.sql("SELECT min(firm), min(note) FROM r").fetchall() == [
            (panel.firm.min(), "Łódź")
        ]


def test_a_name_may_be_a_file_of_any_ending_or_a_table(con, messy, monkeypatch):
    monkeypatch.chdir(messy.parent)
    messy.rename("r.raw")
    assert len(tw.read("r.raw", table="arrow", con=con).fetchall()) == 2
    assert len(tw.read("main.arrow", table="copy", con=con).fetchall()) == 2
    with pytest.raises(duckdb.Error, match="double quotes"):
        con.execute("FROM twoway_akm('main.arrow')").fetchall()
