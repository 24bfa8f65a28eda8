"""What a release promises: programs keep working, and stored fits keep opening."""

import lzma

import duckdb
import pytest
from released import surface
from released.fits import FOLDER

import twoway_sql as tw
from twoway_sql.declare import FUNCTIONS
from twoway_sql.interfaces.managing import Command
from twoway_sql.results.catalog import FORMAT_VERSION


def test_the_public_surface_only_grows_and_on_purpose():
    current, recorded = surface.current(), surface.recorded()
    assert sorted(recorded - current) == [], "this breaks programs: put it back"
    assert sorted(current - recorded) == [], "if this is meant, run tests/released/surface.py"


def contents(relation):
    return relation.columns, sorted(map(repr, relation.fetchall()))


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def released(request, tmp_path):
    path = tmp_path / "released.duckdb"
    path.write_bytes(lzma.decompress((FOLDER / f"format_{request.param}.duckdb.xz").read_bytes()))
    return path


def test_released_fits_open_whole(released):
    with duckdb.connect(released, read_only=True) as plain:
        objects = plain.execute("SELECT fit, name FROM twoway.objects").fetchall()
        stored = {key: contents(plain.table("twoway.{}_{}".format(*key))) for key in objects}
    with tw.connect(released) as con:
        listed = dict(tw.fits(con).select("fit, function").fetchall())
        fits = [tw.load(name, con=con) for name in listed]
        assert {(f.name, name): contents(f[name]) for f in fits for name in f.tables} == stored
        assert all(f"fit {fit.name!r}" in str(fit) for fit in fits)
        assert all(r"\toprule" in tw.table(fit, format="latex") for fit in fits)
        for fit in fits:
            fit.save(released.with_name("main.dta"))
        kinds = {name for name, f in FUNCTIONS.items() if not isinstance(f, Command)}
        assert set(listed.values()) <= kinds
        assert len(set(listed.values())) >= 15

        # A new fit goes beside them, and a publication of them opens too.
        tw.akm(tw.load("simulate", con=con), name="new", con=con)
        assert len(tw.fits(con).fetchall()) == len(listed) + 1
        published = tw.publish(con, released.with_name("public.duckdb"), min_cell=3)
        assert {row["fit"] for row in published} == {*listed, "new"}


@pytest.mark.slow
def test_released_fits_make_a_report_with_every_figure(released):
    with tw.connect(released) as con:
        names = [name for (name,) in tw.fits(con).select("fit").fetchall()]
        figures = sum(len(tw.load(name, con=con).plot()) for name in names)
        tw.report(con, released.with_name("report.html"))
    assert released.with_name("report.html").read_text("utf-8").count("<figure") >= figures > 50
