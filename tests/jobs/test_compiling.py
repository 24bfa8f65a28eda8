"""Kernels are compiled ahead, and read from a cache that cannot be written to."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from twoway_sql.udfs.jit import kernel

@kernel
def double(x):
    return 2 * x
"""
# Permissions do not stop root, so numba's own test of a folder is made to fail.
USE = """
import sys, numba.core.caching as caching
def refuse(self):
    raise PermissionError
if sys.argv[1] == "read":
    caching._CacheLocator.ensure_cache_path = refuse
import toy
print(toy.double(2), len(toy.double.stats.cache_hits), "numba.np.arraymath" in sys.modules)
"""


def run(folder, *arguments, **environment):
    command = [sys.executable, *arguments]
    variables = os.environ | environment
    return subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, check=True
    )


def test_a_cache_that_cannot_be_written_is_read_without_the_compiler(tmp_path):
    (tmp_path / "toy.py").write_text(KERNEL)
    assert run(tmp_path, "-c", USE, "write").stdout == "4 0 True\n"
    assert run(tmp_path, "-c", USE, "read").stdout == "4 1 False\n"


@pytest.mark.slow
def test_after_install_no_usual_job_compiles(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    run(tmp_path, "-m", "twoway_sql", "install", **cache)
    jobs = """if True:
        import twoway_sql as tw
        data = tw.simulate(workers=4000, firms=200)
        tw.akm(data, fixed_effects=["period"], std_errors=True, top_code=0.6, draws=32)
        tw.compare(data), tw.blm(data, types=2, classes=3), tw.lpr(data, types=2, classes=3)
        tw.ams(data, draws=8, burn_in=8), tw.mobility_tests(data, bins=3)"""
    assert "compiling kernels" not in run(tmp_path, "-c", jobs, **cache).stderr
