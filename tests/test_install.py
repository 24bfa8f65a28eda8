"""The package runs its main job outside the checkout, from a wheel and from a git URL."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from panels import estimates

import twoway_sql as tw

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
JOB = """if True:
    import sys, twoway_sql as tw
    assert tw.__file__.startswith(sys.argv[1]), tw.__file__
    rows = tw.connect().execute("FROM twoway_akm('records.parquet')").fetchall()
    print(next(row[2] for row in rows if row[:2] == ("leave_out", "var_firm")))"""


@pytest.fixture
def source(tmp_path):
    """A copy of the sources, so that building leaves nothing in the checkout."""
    leftovers = shutil.ignore_patterns("__pycache__", "*.duckdb_extension")
    for folder in ("sql", "twoway_sql", "udfs"):
        shutil.copytree(ROOT / folder, tmp_path / "source" / folder, ignore=leftovers)
    for file in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, tmp_path / "source")
    return tmp_path / "source"


def run_job(site, panel, **environment):
    """Fit the panel with the package in `site`, and return what it says on standard error."""
    panel.to_parquet(site.parent / "records.parquet")
    variables = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", JOB, site], cwd=site.parent, capture_output=True, text=True,
        env=variables | {"PYTHONPATH": str(site), **environment},
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(estimates(tw.akm(panel))["leave_out", "var_firm"])
    return done.stderr


def test_a_wheel_in_a_folder_that_cannot_be_written(source, tmp_path, panel):
    wheels, site = tmp_path / "wheels", tmp_path / "site"
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", wheels, source], check=True)
    install = ["install", "--no-deps", "--no-compile", "--no-index", "--find-links", wheels]
    subprocess.run([*PIP, *install, "--target", site, "twoway_sql"], check=True)
    # Permissions do not stop root, but a file in the place of the cache folder stops everyone.
    for package in list(site.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path / "home")}
    assert "compiling kernels" in run_job(site, panel, **cache)
    assert run_job(site, panel, **cache) == ""


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_git_url_with_no_compiler_and_no_cache_folder(source, tmp_path, panel):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Sources"]):
        subprocess.run(["git", *command], cwd=source, check=True, capture_output=True)
    site = tmp_path / "site"
    install = ["install", "--no-deps", "--no-compile", "--target", site, f"git+{source.as_uri()}"]
    subprocess.run([*PIP, *install], check=True, env=os.environ | {"CC": "false"})
    for package in list(site.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    assert "compiling kernels" in run_job(site, panel, XDG_CACHE_HOME=os.devnull, HOME=os.devnull)
