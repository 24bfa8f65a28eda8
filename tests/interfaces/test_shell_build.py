"""The extension is built into the wheel where there is a compiler, and left out elsewhere."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from test_shell import needs_bridge

ROOT = Path(__file__).resolve().parents[2]
PARTS = ["LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "setup.py"]


@pytest.mark.slow
@pytest.mark.parametrize("compiler", [pytest.param("cc", marks=needs_bridge), "missing", "false"])
def test_the_wheel_runs_a_shell(compiler, tmp_path):
    source, unpacked = tmp_path / "source", tmp_path / "unpacked"
    leftovers = shutil.ignore_patterns("__pycache__", "*.duckdb_extension")
    for folder in ("sql", "twoway_sql", "udfs"):
        shutil.copytree(ROOT / folder, source / folder, ignore=leftovers)
    for file in PARTS:
        shutil.copy(ROOT / file, source)
    # This builds the wheel from the source archive, so a file that the archive lacks is noticed.
    build = [sys.executable, "-m", "build", source]
    subprocess.run(build, env=os.environ | {"CC": compiler}, cwd=tmp_path, check=True)
    (wheel,) = (source / "dist").glob("*-py3-none-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(unpacked)
    query = "SELECT count(*) AS n FROM twoway_simulate(workers := 10, firms := 3)"
    command = [sys.executable, "-m", "twoway_sql", "shell", "-csv", "-c", query]
    process = subprocess.run(command, cwd=unpacked, capture_output=True, text=True)
    assert process.stdout == "n\n60\n", process.stderr
    assert ("plain SQL prompt" in process.stderr) == (compiler != "cc")
