"""The quick suite passes with the lowest version of each library that pyproject.toml admits."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
# These build the package again, or would test the releases that they install themselves.
LEFT_OUT = ["--ignore=tests/test_install.py", "--ignore=tests/interfaces/test_shell_build.py"]


def lowest(requirements):
    """A floor of 1.11 admits its first release that was not withdrawn, which pip has to be told."""
    withdrawn = {"scipy==1.11": "scipy==1.11.1"}
    for requirement in map(Requirement, requirements):
        if requirement.marker is None or requirement.marker.evaluate():
            for floor in requirement.specifier:
                pin = f"{requirement.name}=={floor.version}"
                yield withdrawn.get(pin, pin)


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the old wheels are for Python 3.11")
def test_the_quick_suite_with_the_lowest_versions(tmp_path):
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    pins = lowest(project["dependencies"] + project["optional-dependencies"]["postgres"])
    # A copy, so that the checkout keeps its compiled kernels and its extension.
    leftovers = shutil.ignore_patterns(".*", "__pycache__", "build", "dist", "work", "*.egg-info")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=leftovers)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    python = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    for command in (
        ["pip", "install", "--quiet", "--editable", ".[test]", *pins],
        ["pytest", "--quiet", *LEFT_OUT],
    ):
        subprocess.run([python, "-m", *command], cwd=source, check=True)
