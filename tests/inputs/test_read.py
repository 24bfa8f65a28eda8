"""Copying a file into a table."""

import pytest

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
