"""The manual's examples run, its links lead somewhere, and the example scripts work."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
from panels import estimates, final_counts, steps

import twoway_sql as tw

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Blocks marked `console` install or time the package; CI and test_install.py cover those."""
    return re.findall(r"^```(python|sql|sh)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    if page.name == "warehouses.md":
        server = request.getfixturevalue("postgres")
        server.load("records", tw.simulate(workers=500, firms=20)["panel"].to_arrow_table())
        names["url"] = server.owner
    if page.name in ("README.md", "paper.md"):
        runpy.run_path(str(ROOT / "examples" / "register.py"))["write_register"]("wages.dta", 1200)
        names["con"] = request.getfixturevalue("con")
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sql":
            for statement in duckdb.extract_statements(code):
                assert names["con"].execute(statement.query).fetchall(), statement.query
        else:
            if "con" in names:
                names.pop("con").close()
            done = subprocess.run(["bash", "-e", "-c", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_reference_is_current():
    maker = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert maker["PATH"].read_text("utf-8") == maker["reference"](), "run `make reference`"


def test_the_demo_prints_what_the_readme_shows(capsys):
    runpy.run_path(str(ROOT / "examples" / "demo.py"))
    table = capsys.readouterr().out.split("\n\n")[1]
    assert table in (ROOT / "README.md").read_text("utf-8")
    for line in table.splitlines()[1:]:
        plug_in, _, leave_out, truth = map(float, line.split()[1:])
        assert abs(leave_out - truth) < abs(plug_in - truth) / 10


def test_the_baseball_example(capsys):
    fit = runpy.run_path(str(ROOT / "examples" / "baseball.py"))["fit"]
    assert final_counts(fit)[2] == 30
    assert 0 < estimates(fit)["leave_out", "var_firm"] < estimates(fit)["plug_in", "var_firm"]
    assert "Chicago Cubs" in capsys.readouterr().out


def test_the_stata_example_stores_a_fit(tmp_path):
    runpy.run_path(str(ROOT / "examples" / "quarterly_stata.py"))["main"](tmp_path)
    with tw.connect(tmp_path / "wages.duckdb") as con:
        fit = tw.load("annual", con=con)
        assert steps(fit)["main job"] < steps(fit)["input"]
        # The simulated firm effects have variance 0.0225; 300 firms give a sampling error of 0.001.
        assert estimates(fit)["leave_out", "var_firm"] == pytest.approx(0.0225, abs=0.003)
        years = [row[1] for row in fit["coefficients"].fetchall()]
        assert years == pytest.approx([0] * 5, abs=0.015)
