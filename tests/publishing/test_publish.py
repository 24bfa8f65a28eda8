"""`publish`: its formats, its readers, and what it replaces."""

import csv
import json
import os
import subprocess
import sys

import duckdb
import odd_fits
import pyarrow.parquet as pq
import pytest
from odd_fits import NAME

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.publishing import folder
from twoway_sql.results import placing
from twoway_sql.results.markup import csv_cell


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    path = tmp_path_factory.mktemp("source") / "wages.duckdb"
    odd_fits.fill(tw.connect(path)).close()
    # The name that makes the schema ambiguous.
    return path.rename(path.with_name("twoway.duckdb"))


@pytest.fixture(scope="module")
def published(database, tmp_path_factory):
    path = tmp_path_factory.mktemp("target") / "results.duckdb"
    tw.publish(database, path)
    return path


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def fits_in(path):
    with duckdb.connect(path, read_only=True) as con:
        return [name for (name,) in con.execute("SELECT fit FROM twoway.fits").fetchall()]


def test_published_fits_load_with_the_same_numbers_and_no_ids(database, published):
    assert b"person-" not in published.read_bytes()
    with tw.connect(published, read_only=True) as new, tw.connect(database, read_only=True) as old:
        assert tw.fits(new).fetchall() == tw.fits(old).fetchall()
        assert tw.load("akm", new).tables == [
            "decomposition",
            "sample",
            "coefficients",
            "parameters",
            "network",
            "full_decomposition",
        ]
        assert tw.load("simulate", new).tables == ["decomposition"]
        for name in fits_in(published):
            for table in (fit := tw.load(name, new)).tables:
                assert fit[table].fetchall() == tw.load(name, old)[table].fetchall()
        comments = new.execute("SELECT comment FROM duckdb_columns() WHERE schema_name = 'twoway'")
        assert all(comment for (comment,) in comments.fetchall())


def test_an_old_duckdb_reads_every_table_and_view(database, tmp_path):
    python = os.environ.get("TWOWAY_OLD_DUCKDB_PYTHON")
    if not python:
        pytest.skip("set TWOWAY_OLD_DUCKDB_PYTHON to a Python that has DuckDB 1.1")
    listing = tw.publish(database, tmp_path / "old.duckdb", include=["firm", "worker"])
    code = """
import duckdb, json, sys
con = duckdb.connect(sys.argv[1], read_only=True)
names = con.execute("SELECT table_name FROM information_schema.tables").fetchall()
rows = {name: len(con.execute(f'FROM twoway."{name}"').fetchall()) for (name,) in names}
print(json.dumps([duckdb.__version__, rows]))
"""
    command = [python, "-I", "-c", code, tmp_path / "old.duckdb"]
    version, rows = json.loads(subprocess.check_output(command))
    assert version.startswith("1.1.")
    assert (rows["fits"], rows["decomposition"]) == (5, 6 + 18 * 5)
    for row in listing:
        assert rows.get(f"{row['fit']}_{row['name']}") == row["rows"]


def test_attached_views_read_their_own_file(con, published):
    tw.simulate(workers=20, firms=3, con=con)
    con.execute(f"ATTACH '{published}' AS other (READ_ONLY)")
    assert con.execute("SELECT count(*) FROM other.twoway.fits").fetchall() == [(5,)]


def test_sqlalchemy_reads_a_publication(published):
    import sqlalchemy

    engine = sqlalchemy.create_engine(f"duckdb:///{published}", connect_args={"read_only": True})
    with engine.connect() as client:
        query = sqlalchemy.text("SELECT count(*) FROM twoway.decomposition WHERE fit = :fit")
        assert client.execute(query, {"fit": NAME}).scalar() == 4 * 18
    engine.dispose()


def test_parquet_keeps_ids_as_they_are(database, tmp_path):
    tw.publish(database, tmp_path / "out", fits="akm", include="firm")
    stems = {path.stem for path in (tmp_path / "out").glob("*.parquet")}
    own = {"decomposition", "sample", "firm_effects", "coefficients", "parameters", "network"}
    own.add("full_decomposition")
    assert stems == {"fits", "decomposition", "publication"} | {f"akm_{name}" for name in own}
    assert "=1+7" in pq.read_table(tmp_path / "out/akm_firm_effects.parquet")["firm"].to_pylist()


def test_csv_text_is_no_formula_and_numbers_stay_numbers(database, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["publish", str(database), str(out), "--format", "csv", "--include", "firm"]) == 0
    assert "records are never published" in capsys.readouterr().out
    effects = read_csv(out / "akm_firm_effects.csv")
    assert all(row["firm"].startswith("'=1+") for row in effects)
    assert min(float(row["effect"]) for row in effects) < 0
    labels = {row["subsample"] for row in read_csv(out / "decomposition.csv")}
    assert labels == {"", "$x$", "<script>", "'=1+1", "a_b|c&"}


def test_python_and_sql_guard_csv_alike(con, tmp_path):
    guarded = {"=a": "'=a", " @a": "' @a", "a;+b": "a;'+b", "-1+1": "'-1+1", "-1.5": "-1.5"}
    for name in guarded:
        tw.simulate(workers=20, firms=3, name=name, con=con)
    tw.publish(con, tmp_path / "out", format="csv")
    written = [row["fit"] for row in read_csv(tmp_path / "out/fits.csv")]
    assert written == list(map(csv_cell, guarded)) == list(guarded.values())


def test_file_names_are_tame_and_distinct():
    names = ["../a", "=1+1", "-rf", ".x", "a/b", "a%2Fb", "é" * 100, "é" * 50 + "x" + "é" * 49]
    stems = list(map(folder.file_stem, names))
    assert len(set(stems)) == len(names)
    assert all(len(s) < 200 and s[0] != "-" and not set(s) & set("./\\=<>") for s in stems)


@pytest.mark.parametrize("read_only", [True, False])
def test_a_reader_of_the_earlier_file_keeps_working(database, tmp_path, read_only):
    target = tmp_path / "results.duckdb"
    tw.publish(database, target, fits=["describe"])
    target.chmod(0o640)
    code = f"""
import duckdb, sys
con = duckdb.connect(sys.argv[1], read_only={read_only})
print("open", flush=True)
input()
print(con.execute("SELECT count(*) FROM twoway.describe_description").fetchone()[0])
"""
    command = [sys.executable, "-c", code, target]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as reader:
        assert reader.stdout.readline() == "open\n"
        tw.publish(database, target, fits=["simulate"])
        assert reader.communicate("\n")[0] == "3\n"
    assert fits_in(target) == ["simulate"]
    assert target.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_folder_is_replaced_whole(database, tmp_path, monkeypatch, can_swap):
    if not can_swap:
        monkeypatch.setattr(placing, "_exchange", lambda *_: False)
    tw.publish(database, tmp_path / "out", fits="describe")
    tw.publish(database, tmp_path / "out", fits="simulate", format="csv")
    assert not list(tmp_path.glob("out/*.parquet"))
    assert [row["fit"] for row in read_csv(tmp_path / "out/fits.csv")] == ["simulate"]
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_failure_leaves_the_target_and_the_session_as_they_were(con, tmp_path):
    tw.simulate(workers=20, firms=3, con=con)
    tw.publish(con, tmp_path / "out.duckdb")
    before = con.execute("SHOW DATABASES").fetchall()
    with pytest.raises(tw.TwowayError, match="no fit named"):
        tw.publish(con, tmp_path / "out.duckdb", fits=["simulate", "other"])
    assert con.execute("SHOW DATABASES").fetchall() == before
    assert [fits_in(path) for path in tmp_path.iterdir()] == [["simulate"]]


def test_nothing_foreign_is_replaced(database, tmp_path):
    (tmp_path / "text.duckdb").write_text("mine")
    with tw.connect(tmp_path / "fits.duckdb") as con:
        tw.simulate(workers=20, firms=3, con=con)
    for name in ("table.duckdb", "macro.duckdb", "added", "edited"):
        tw.publish(database, tmp_path / name, fits="simulate")
    for name, change in (("table", "TABLE mine (a INT)"), ("macro", "MACRO mine() AS 1")):
        with duckdb.connect(tmp_path / f"{name}.duckdb") as con:
            con.execute(f"CREATE {change}")
    (tmp_path / "added/notes.txt").write_text("mine")
    (tmp_path / "edited/fits.parquet").write_text("mine")
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/fits.parquet").write_text("mine")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = contents()
    for target in list(tmp_path.iterdir()):
        with pytest.raises(tw.TwowayError, match="is not replaced"):
            tw.publish(database, target, fits="simulate")
    assert contents() == before


def test_the_source_is_no_target_under_any_name(published, tmp_path):
    (tmp_path / "link.duckdb").symlink_to(published)
    for target in (published, tmp_path / "link.duckdb"):
        with pytest.raises(tw.TwowayError, match="is the database to publish from"):
            tw.publish(published, target)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("out", {"include": ["record"]}, "include cannot be"),
        ("out", {"include": ["firm"], "min_cell": 5}, "cell of one firm"),
        ("out", {"min_cell": 0}, "at least 1"),
        ("out", {"fits": []}, "fits is empty"),
        ("out.csv", {}, "would be a folder"),
        ("twoway.duckdb", {}, "another name"),
        ("missing/out", {}, "cannot be written"),
    ],
)
def test_misuse_writes_nothing(database, tmp_path, target, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.publish(database, tmp_path / target, **options)
    assert list(tmp_path.iterdir()) == []


def test_an_open_transaction_is_refused(con, tmp_path):
    con.begin()
    tw.simulate(workers=20, firms=3, con=con)
    with pytest.raises(tw.TwowayError, match="COMMIT"):
        tw.publish(con, tmp_path / "out")
