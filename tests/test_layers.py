"""The layers that pyproject.toml states, and adding an estimator within them."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LINT = "import sys; from importlinter.cli import lint_imports_command as lint; lint(sys.argv[1:])"


@pytest.fixture
def package(tmp_path):
    """A copy as it is installed, with sql/ and udfs/ inside."""
    target, caches = tmp_path / "twoway_sql", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "twoway_sql", target, ignore=caches)
    for folder in ("sql", "udfs"):
        shutil.copytree(ROOT / folder, target / folder, ignore=caches)
    return target


def python(package, *arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=package.parent, capture_output=True, text=True)


def lint(package):
    return python(package, "-c", LINT, ROOT / "pyproject.toml", "--no-cache")


def append(path, text):
    path.parent.mkdir(exist_ok=True)
    with path.open("a", encoding="utf-8") as file:
        file.write(text)


def test_the_contracts_hold(package):
    done = lint(package)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("file", "line", "contract"),
    [
        ("inputs/sources.py", "from . import columns", "No circles"),
        ("engines/gateway.py", "from ..jobs import progress", "Layers point one way"),
        ("publishing/page.py", "from ..models.lpr import tables", "Shared code knows no model"),
        ("models/ams/tables.py", "from ..lpr import tables", "Models use only akm and classes"),
        ("udfs/jit.py", "import duckdb", "Kernels know no database"),
    ],
)
def test_a_wrong_import_is_found_even_inside_a_function(package, file, line, contract):
    append(package / file, f"\ndef hidden():\n    {line}\n")
    assert f"{contract} BROKEN" in lint(package).stdout


TOY = {
    "udfs/toy/__init__.py": "def spread(pay):\n    return float(pay.var())\n",
    "sql/toy/pay.sql": "-- name: by_firm\nSELECT avg(outcome) pay FROM {{records}} GROUP BY firm;",
    "models/toy/__init__.py": '''
from ...declare import declare
from ...declare.options import Connection, Data, Firm, Name, Outcome, Period, Worker
from ...inputs.sources import open_source
from ...panel.records import read_panel
from ...results.display import Display
from ...results.figures.drawing import Figures
from ...results.tables import Column, Table
from ...udfs.toy import spread

SPREAD = Table("spread", "A variance.", [Column("variance", "DOUBLE", "Of firms' mean pay.")])
FIGURES = Figures()


@FIGURES.add("spread", "The toy's bar.", tables=["spread"])
def bar(axes, panel):
    axes.bar([0], [panel.rows("spread")[0]["variance"]])


@declare(SPREAD, display=Display({"spread": lambda rows: f"Spread {rows[0]['variance']}"}, FIGURES))
def toy(
    job, data: Data, *, worker: Worker = "worker", firm: Firm = "firm", period: Period = "period",
    outcome: Outcome = "outcome", name: Name = "toy", con: Connection = None,
):
    """Find the variance of firms' mean pay."""
    panel = read_panel(job, open_source(job, data))
    variance = spread(**job.gateway.arrays("toy/pay.by_firm", panel))
    return panel.result({"spread": SPREAD.of_rows([(variance,)])})
''',
    "__init__.py": "from .models.toy import toy\n",
}
USE = """
import twoway_sql as tw
with tw.connect("toy.duckdb") as con:
    con.execute("CREATE TABLE t AS SELECT range worker, range % 2 firm, 1 period, range % 2 outcome FROM range(6)")
    print(tw.toy("t", con=con)["spread"].fetchall(), con.execute("FROM twoway_toy('t')").fetchall())
    tw.report(con, "report.html")
"""  # noqa: E501


def test_an_estimator_is_one_folder_its_sql_its_kernels_and_one_name(package):
    for file, text in TOY.items():
        append(package / file, text)
    done = python(package, "-c", USE)
    assert done.stdout == "[(0.25,)] [(0.25,)]\n", done.stderr
    assert (
        "Spread 0.25"
        in python(package, "-m", "twoway_sql", "toy", "t", "--db", "toy.duckdb").stdout
    )
    page = package.with_name("report.html").read_text("utf-8")
    assert "<figcaption>The toy" in page
    assert ">0.25</td>" in page
