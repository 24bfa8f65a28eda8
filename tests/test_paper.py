"""`make paper`, at its full size: it finds what the register has, and what the README shows."""

import re
import runpy
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import twoway_sql as tw

ROOT = Path(__file__).resolve().parents[1]

pytestmark = pytest.mark.slow


def test_the_worked_paper(tmp_path):
    register, folder = tmp_path / "register.dta", tmp_path / "paper"
    runpy.run_path(str(ROOT / "examples" / "register.py"))["write_register"](register)
    script = runpy.run_path(str(ROOT / "examples" / "paper.py"))
    script["main"](register, folder)

    with tw.connect(folder / "paper.duckdb") as con:
        table = tw.table("eras", format="markdown", labels=script["NAMES"], con=con)
        parts = tw.load("eras", con)["decomposition"].df()
        gaps = tw.load("gaps", con)["gaps"].df().set_index("part")
    assert table in (ROOT / "README.md").read_text("utf-8")
    early, late = parts.query("method == 'leave_out' and component == 'var_firm'")["estimate"]
    # Each variance has a standard error of up to 2%, so 8% is three of the ratio's.
    assert late / early == pytest.approx(1.25**2, rel=0.08)
    women = pd.read_stata(register).query("sex == 'Women' and year >= 2014")
    premium = 1.25 * ((women["value_added"] - 4) / 2 + 0.15).clip(lower=0)
    estimate, error = gaps.loc["bargaining", ["estimate", "std_error"]]
    assert estimate == pytest.approx(-0.15 * premium.mean(), abs=3 * error)

    wanted = re.findall(r"^\\show(\w+)\{(\w+)\}", (folder / "paper.tex").read_text(), re.M)
    assert len(wanted) == 10
    for kind, name in wanted:
        assert (folder / f"{name}.{'tex' if kind == 'table' else 'pdf'}").exists()
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
        assert b"Overfull" not in done.stdout
