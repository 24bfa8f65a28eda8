"""`table`: its numbers against the stored ones and dense algebra, and each of its formats."""

import io
import re
import shutil
import subprocess

import numpy as np
import odd_fits
import openpyxl
import pandas as pd
import pytest
from odd_fits import NAME
from panels import estimates

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.results.markup import plain_grid


@pytest.fixture(scope="module")
def con():
    with tw.connect() as con:
        odd_fits.fill(con)
        tw.akm("records", std_errors=True, name="errors", con=con)
        yield con


def cells(fits, con, **options):
    """The header, then each row, of the Markdown."""
    text = tw.table(fits, format="markdown", con=con, **options)
    rows = [line[1:-1].split("|") for line in text.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in row] for row in rows]


def first(rows, label):
    return next(row[1:] for row in rows if row[0] == label)


def test_fits_stand_side_by_side_with_errors_sizes_and_controls(con):
    rows = cells(["akm", "errors"], con, digits=5, labels=["Years", "Plain"])
    fits = [tw.load(name, con) for name in ("akm", "errors")]
    assert rows[0] == ["", "Years", "Plain"]
    assert first(rows, "Var(firm)") == [
        f"{estimates(f)['leave_out', 'var_firm']:.5f}" for f in fits
    ]
    stored = fits[1]["decomposition"].filter("method = 'leave_out' AND component ^@ 'cov'")
    ((share, error),) = stored.select("share, std_error").fetchall()
    assert rows[[row[0] for row in rows].index("Cov(worker, firm)") + 1] == [
        "",
        "",
        f"({error:.5f})",
    ]
    assert first(rows, "2 Cov(worker, firm)")[1] == f"{share:.1%}"
    assert first(rows, "Fixed effects: period") == ["Yes", "No"]
    sizes = [first(rows, label)[0] for label in ("Observations", "Workers", "Firms", "Movers")]
    assert sizes == [f"{count:,}" for count in fits[0]["sample"].fetchall()[-1][2:]]


def test_r_squared_is_that_of_least_squares():
    rows = tw.simulate(workers=80, firms=4, mobility=0.5)["panel"].df()
    rows["outcome"] += 0.3 * rows["period"]
    fit = tw.akm(rows, fixed_effects=["period"])
    used = fit["observations"].df()
    design = pd.get_dummies(used[["worker", "firm", "period"]].astype(str)).to_numpy(float)
    residual = used["outcome"] - design @ np.linalg.lstsq(design, used["outcome"], rcond=None)[0]
    sheet = openpyxl.load_workbook(io.BytesIO(tw.table(fit, format="xlsx"))).active
    found = {row[0]: row[1] for row in sheet.values}
    assert found["R²"] == pytest.approx(1 - residual.var() / used["outcome"].var())
    net = used["outcome"] - used["controls"]
    assert found["R², net of controls"] == pytest.approx(1 - residual.var() / net.var())


def test_subsamples_get_columns_and_methods_get_panels(con):
    text = tw.table(NAME, methods=["leave_out", "plug_in"], con=con)
    assert text.splitlines()[1].split() == sorted(odd_fits.LABELS)
    assert re.findall(r"Panel .*", text) == ["Panel A. Leave-out", "Panel B. Plug-in"]
    last = tw.load(NAME, con)["sample"].df().groupby("subsample").last()
    assert re.search(r"Workers(.*)", text)[1].split() == [f"{n:,}" for n in last["workers"]]


def test_one_fit_shows_its_methods_and_others_their_own(con):
    assert cells("akm", con)[0] == ["", "Plug-in", "Homoskedastic", "Leave-out"]
    assert cells(["simulate", "akm"], con)[0] == ["", "simulate, Truth", "akm, Leave-out"]


def test_labels_rename_anything_in_the_table(con):
    names = {"errors": "Plain", "var_firm": "Premia", "period": "Year"}
    rows = cells(["akm", "errors"], con, labels=names)
    assert rows == cells(["akm", "errors"], con, labels=[f"{a}={b}" for a, b in names.items()])
    assert rows[0] == ["", "akm", "Plain"]
    assert {"Premia", "Fixed effects: Year"} <= {row[0] for row in rows}


def test_a_small_error_is_neither_zero_nor_an_exponent(con):
    for text in (tw.table("errors", digits=2, con=con), tw.load("errors", con).to_latex()):
        errors = re.findall(r"\((\d[.e]\S*)\)", text)
        assert len(errors) >= 3
        assert all(re.fullmatch(r"0\.0*[1-9]\d*", error) for error in errors)


def test_text_stays_text(con):
    assert "<script" not in tw.table([NAME, "akm"], format="html", con=con)
    sheet = openpyxl.load_workbook(io.BytesIO(tw.table(NAME, format="xlsx", con=con))).active
    assert [(cell.value, cell.data_type) for cell in sheet[1][1:]] == [
        (label, "s") for label in sorted(odd_fits.LABELS)
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs texlive-latex-recommended")
def test_the_latex_compiles(con, tmp_path):
    tables = [
        tw.table(fits, format="latex", con=con, **options)
        for fits, options in [
            ([NAME, "errors"], {"methods": ["plug_in", "leave_out"]}),
            (["errors", "simulate"], {"methods": ["plug_in", "leave_out", "simulate"]}),
            ("errors", {"labels": ["[1] 50% Zürich", "*\\end{x}", "~#^"]}),
            ("describe", {}),
        ]
    ]
    body = "".join(rf"\begin{{table}}{text}\end{{table}}" for text in tables)
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(start + body + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]


def test_the_three_ways_in_agree(con, tmp_path, capsys):
    expected = tw.table(["errors", "simulate"], format="latex", digits=3, con=con)
    query = "FROM twoway_table(fits := ['errors', 'simulate'], format := 'latex', digits := 3)"
    assert [line for (line,) in con.execute(query).fetchall()] == expected.splitlines()
    tw.publish(con, database := tmp_path / "public.duckdb")
    command = ["table", str(database), "errors", "simulate", "--digits", "3"]
    assert main([*command, "--format", "latex"]) == 0
    assert capsys.readouterr().out == expected
    assert main([*command, "--output", str(tmp_path / "table.tex")]) == 0
    assert (tmp_path / "table.tex").read_text("utf-8") == expected
    assert main([*command, "--format", "xlsx"]) == 1


def test_a_replaced_fit_keeps_its_column(con):
    fits = [tw.akm("records", fixed_effects=own, name="same", con=con) for own in (["period"], [])]
    rows = cells(fits, con)
    assert rows[0] == ["", "(1) same", "(2) same"]
    assert first(rows, "Fixed effects: period") == ["Yes", "No"]


@pytest.mark.parametrize(
    ("fits", "options", "message"),
    [
        ([], {}, "fits is empty"),
        ([3], {}, "not a fit"),
        (["akm", "describe"], {}, "'describe' has no decomposition"),
        ("akm", {"methods": ["leaveout"]}, "Did you mean 'leave_out'"),
        (["akm", "simulate"], {"methods": ["plug_in"]}, "'simulate' has none of the chosen"),
        ("akm", {"labels": ["a", "b"]}, "labels has 2 titles"),
        ("akm", {"labels": {"var_frim": "x"}}, "Did you mean 'var_firm'"),
        ("akm", {"digits": -1}, "at least 0"),
        ("akm", {"format": "tex"}, "Did you mean"),
        ("akm", {"format": "latex", "output": "table.xlsx"}, "Change one"),
    ],
)
def test_wrong_options_are_named(con, fits, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.table(fits, con=con, **options)


def test_other_functions_have_tables_of_their_own(con):
    described = tw.describe("records", con=con)["description"].df()
    assert first(cells("describe", con), "Firms") == [f"{n:,}" for n in described["firms"]]
    stored = tw.between("records", con=con)["between"].filter("method = 'plug_in'").df()
    rows = cells("between", con, methods=["plug_in"], digits=8)
    parts = [float(row[2]) for row in rows[1:] if row[1] != "Var(outcome)"]
    # Each of seven parts is rounded to eight decimals.
    total = stored.query("component == 'var_outcome'")["estimate"].sum()
    assert sum(parts) == pytest.approx(total, abs=4e-8)
    gaps = tw.gaps("records", trait="region = '$x$'", con=con)["gaps"].filter("part = 'firm'")
    ((gap, error),) = gaps.select("estimate, std_error").fetchall()
    rows = cells("gaps", con)
    at = [row[0] for row in rows].index("Firm effects")
    assert [rows[at][1], rows[at + 1][1]] == [f"{gap:.4f}", f"({error:.4f})"]
    assert cells("event_study", con, digits=2)[0][3:5] == ["Mean", "Standard error"]


def test_a_year_has_no_separator():
    rows = [{"first_block": 2010, "period": 2011.0, "firms": 2012}]
    assert plain_grid(rows).lines == [["2010", "2011", "2,012"]]
