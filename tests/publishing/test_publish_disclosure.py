"""What `publish` withholds, with and without `min_cell`."""

from dataclasses import replace

import pytest

import twoway_sql as tw
from twoway_sql.declare import FUNCTIONS
from twoway_sql.publishing.redaction import shareable


@pytest.fixture(scope="module")
def source():
    """A large region, one of three workers, and one that cannot be fitted."""
    with tw.connect() as con:
        tw.simulate(workers=600, firms=40, mobility=0.4, con=con)
        con.execute("""
            CREATE TABLE records AS
            SELECT worker, firm, period, outcome, 'large' AS region FROM twoway.simulate_panel
            UNION ALL
            SELECT 1000 + w, 100 + t % 2, t, sin(w * t), 'SECRET small'
            FROM range(1, 4) a(w), range(1, 5) b(t)
            UNION ALL
            SELECT 2000, 200, t, t, 'SECRET alone' FROM range(1, 5) b(t)
        """)
        yield con


@pytest.fixture
def release(source, tmp_path):
    """Publishes one fit, and gives it as loaded from there, with the bytes of the file."""

    def run(fit, min_cell=10):
        path = tmp_path / f"out{min_cell}.duckdb"
        tw.publish(source, path, fits=fit.name, min_cell=min_cell)
        con = tw.connect(path, read_only=True)
        return tw.load(fit.name, con), tw.fits(con), path.read_bytes()

    return run


def test_small_subsamples_leave_no_trace(source, release):
    fit = tw.akm("records", group_by="region", con=source)
    assert b"SECRET" in release(fit, None)[2]
    published, _, content = release(fit)
    assert b"SECRET" not in content
    large = fit["decomposition"].filter("subsample = 'large'")
    assert published["decomposition"].fetchall() == large.fetchall()
    assert "has warnings" in str(published)
    assert set(published.plot()) == {"decomposition", "subsamples"}


def test_rare_levels_and_constants_in_expressions_are_withheld(source, release):
    rare = "CASE WHEN worker = 17 AND period = 2 THEN 'SECRET' ELSE 'A' END"
    fit = tw.akm("records", outcome="abs(outcome)", fixed_effects=[rare], con=source)
    published, _, content = release(fit)
    assert b"SECRET" not in content
    assert published.tables == ["decomposition", "sample", "full_decomposition"]
    assert published.options["outcome"] == "abs(outcome)"


def test_samples_that_differ_by_a_few_workers_are_not_both_published(source, release):
    fit = tw.describe("records", con=source)
    published, record, _ = release(fit)
    assert published["description"].project("sample, workers, movers_per_firm_p90").fetchall() == [
        ("connected", 600, None),
        ("leave_out", 600, None),
    ]
    assert published.tables == ["description"]
    assert record["workers"].fetchall() == [(None,)]
    published, record, _ = release(tw.akm("records", con=source), 11)
    assert set(published["sample"]["workers"].fetchall()) == {(600,)}
    assert record["workers"].fetchall() == [(600,)]


def test_event_study_cells_need_both_workers_and_firms(source, release):
    fit = tw.event_study("records", fit=tw.akm("records", con=source).name, con=source)
    cells = fit["event_study"]
    assert len(cells.filter("workers >= 7 AND firms < 7")) > 0
    published = release(fit, 7)[0]
    expected = cells.filter("workers >= 7 AND firms >= 7").fetchall()
    assert published["event_study"].fetchall() == expected
    # Its total of moves would give away the size of a suppressed cell.
    assert "parameters" not in published
    assert "origin" in str(published)
    assert published.plot("event_study").axes[0].lines


def test_a_sample_of_too_few_firms_keeps_only_its_name(source, release):
    fit = tw.akm("records", con=source)
    assert "decomposition" in release(fit, 40)[0]
    published, record, _ = release(fit, 41)
    assert published.tables == []
    assert record.project("rows, workers, firms, movers").fetchall() == [(None,) * 4]
    assert published.plot() == {}
    assert "Tables: none" in str(published)


def test_what_is_not_declared_is_withheld(source, release, monkeypatch):
    fit = tw.akm("records", con=source)
    source.execute("ALTER TABLE twoway.akm_parameters ADD COLUMN note VARCHAR DEFAULT 'SECRET'")
    changes = {"decomposition": {"cells": None}, "sample": {"level": None}}
    changes["full_decomposition"] = {"cells": None}
    tables = [replace(table, **changes.get(table.name, {})) for table in FUNCTIONS["akm"].tables]
    monkeypatch.setitem(FUNCTIONS, "akm", replace(FUNCTIONS["akm"], tables=tables))
    published, _, content = release(fit, None)
    assert published.tables == [
        "decomposition",
        "coefficients",
        "parameters",
        "network",
        "full_decomposition",
    ]
    assert b"SECRET" not in content
    assert release(fit)[0].tables == []


def test_folders_and_quoted_cells_are_never_published(source, release, tmp_path):
    (tmp_path / "PRIVATE/2020").mkdir(parents=True)
    file = tmp_path / "PRIVATE/2020/wages.csv"
    source.table("records").to_csv(str(file))
    file.write_text("Wages of SECRET's staff\n" + file.read_text())
    fit = tw.describe(str(tmp_path / "PRIVATE/*/wages.csv"), con=source)
    assert "SECRET" in fit.warnings[0]
    published, record, content = release(fit, None)
    assert record["source"].fetchall() == [("wages.csv",)]
    assert published.warnings[0].startswith("wages.csv: the text above")
    assert b"SECRET" not in content
    assert b"PRIVATE" not in content


def test_an_enum_does_not_bring_ids_from_outside_the_sample(source, tmp_path):
    source.execute("CREATE TYPE code AS ENUM (SELECT DISTINCT region || firm FROM records)")
    coded = source.sql("SELECT * REPLACE (CAST(region || firm AS code) AS firm) FROM records")
    tw.publish(source, tmp_path / "out.duckdb", fits=tw.akm(coded, con=source).name, include="firm")
    assert b"large" in (tmp_path / "out.duckdb").read_bytes()
    assert b"SECRET" not in (tmp_path / "out.duckdb").read_bytes()


def test_other_warnings_keep_their_words():
    warnings = ["In A/B: the firms' variance is negative, and a worker's is not."]
    assert shareable({"source": "C:\\data\\w.dta", "warnings": warnings}) == {
        "source": "w.dta",
        "warnings": warnings,
    }
