"""The round trips of the README and docs/switching.md, from a labelled Stata file."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twoway_sql as tw
from twoway_sql.cli import main

ROOT = Path(__file__).resolve().parents[2]


def block(language, page="docs/switching.md"):
    text = (ROOT / page).read_text("utf-8")
    return re.search(rf"^```{language}\n(.*?)^```", text, re.S | re.M)[1]


@pytest.fixture
def wages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = tw.simulate(workers=400, firms=60, mobility=0.1)["panel"].df()
    rows = pd.DataFrame(
        {
            "person": (panel["worker"] + 10**12).astype("float64"),
            "employer": panel["firm"].astype("int32"),
            "year": (panel["period"] + 2000).astype("int16"),
            "lwage": (panel["outcome"] + 0.02 * panel["period"]).astype("float32"),
        }
    ).sample(frac=1, random_state=0)
    labels = {"employer": {code: f"Firm {code}" for code in set(rows["employer"])}}
    rows.to_stata("wages.dta", write_index=False, version=118, value_labels=labels)
    return rows


def test_the_stata_lines(wages):
    assert block("stata", "README.md") == block("stata")
    shell, _, merge = block("stata").splitlines()
    assert main(shlex.split(shell)[2:]) == 0
    _, _, *keys, _, name = merge.split()
    effects = pd.read_stata(f"{name}.dta")
    # As in Stata, the variables in memory win over those of the same name on disk.
    new = effects.drop(columns=list(set(wages) - set(keys)))
    merged = wages.merge(new, on=keys, validate="1:1")
    assert len(effects) == len(merged) < len(wages)
    parts = merged[["worker_effect", "firm_effect", "controls", "residual"]].sum(axis=1)
    np.testing.assert_allclose(parts, merged["lwage"].astype(float), rtol=0, atol=1e-13)


@pytest.mark.slow
def test_the_round_trip_from_r(wages):
    rscript = shutil.which("Rscript")
    probe = [rscript, "-e", "library(fixest); library(haven)"]
    if not rscript or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs Rscript on the PATH, with the packages fixest and haven")
    checks = """
        effects <- fixef(model, fixef.tol = 1e-10)$employer[as.character(both$employer)]
        stopifnot(max(abs(effects - mean(effects) - both$firm_effect)) < 1e-4)
        plug_in <- subset(parts, method == "plug_in" & component == "var_firm")$estimate
        stopifnot(abs(mean((effects - mean(effects))^2) / plug_in - 1) < 1e-3)
        stopifnot(attr(read_dta("effects.dta")$firm_effect, "label") != "", nrow(both) > 1000)
        system2("twoway-sql", "show wages.duckdb baseline --output effects.sav")
        stopifnot(all(read_sav("effects.sav")$person == read_dta("effects.dta")$person))
    """
    merged = 'stopifnot(nrow(both) == nrow(read_dta("effects.dta")))'
    Path("trip.R").write_text(block("r") + checks + block("r", "README.md") + merged)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [rscript, "trip.R"], capture_output=True, text=True, env={**os.environ, "PATH": path}
    )
    assert done.returncode == 0, done.stderr
    assert r"\toprule" in Path("table.tex").read_text("utf-8")
