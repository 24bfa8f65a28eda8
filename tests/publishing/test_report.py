"""The HTML report, in a real browser too, and a fit as HTML, LaTeX and Markdown."""

import html
import json
import os
import re
import shutil
import subprocess

import odd_fits
import pytest
from odd_fits import NAME

import twoway_sql as tw
from twoway_sql.cli import main


@pytest.fixture(scope="module")
def fitted():
    with tw.connect() as con:
        yield odd_fits.fill(con)


@pytest.fixture(scope="module")
def report(fitted, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    tw.report(fitted, path)
    return path


def test_the_report_has_each_estimate_and_refers_to_nothing_outside(fitted, report):
    text = report.read_text(encoding="utf-8")
    for (estimate,) in fitted.execute("SELECT estimate FROM twoway.decomposition").fetchall():
        assert f"{estimate:.4f}" in text or any(f"{estimate:.{d}f}" in text for d in range(5, 9))
    targets = re.findall(r'(?:src|href)="(.{5})', text)
    assert set(targets) == {"data:", "#fit-"}
    assert "<script" not in text
    assert "person-" not in text


def test_chromium_shows_every_figure_and_runs_no_name(report, tmp_path):
    browser = shutil.which("chromium")
    if not browser:
        pytest.skip("needs chromium on the PATH")
    # The page allows no script, so a page around it does the looking.
    (tmp_path / "probe.html").write_text(f"""
        <iframe src="{report.as_uri()}" width="1100" onload="
            const page = this.contentDocument;
            document.body.textContent = JSON.stringify({{
                title: page.title,
                scripts: page.scripts.length,
                headings: [...page.querySelectorAll('h2')].map(h => h.textContent),
                cells: [...page.querySelectorAll('td')].map(td => td.textContent),
                widths: [...page.images].map(image => image.naturalWidth),
                overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
            }})"></iframe>""")
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
        --disable-background-networking --disable-component-update --allow-file-access-from-files"""
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    command.append((tmp_path / "probe.html").as_uri())
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (seen["title"], seen["scripts"], seen["overflow"]) == ("Worker and firm effects", 0, 0)
    assert seen["headings"] == ["simulate", "akm", NAME, "event_study", "describe"]
    assert set(odd_fits.LABELS) <= set(seen["cells"])
    assert len(seen["widths"]) == 13
    assert min(seen["widths"]) > 0


def test_only_a_report_is_replaced(fitted, tmp_path, capsys):
    database, page = tmp_path / "released.duckdb", tmp_path / "report.html"
    tw.publish(fitted, database, min_cell=10)
    for name in ("event_study", "describe"):
        assert main(["report", str(database), str(page), "--fits", name]) == 0
        assert re.findall(r"<h2.*?>(.*?)</h2>", page.read_text(encoding="utf-8")) == [name]
    page.write_text("mine")
    for target in (page, database, tmp_path):
        assert main(["report", str(database), str(target)]) == 1
        assert "is not a report" in capsys.readouterr().err
    assert page.read_text() == "mine"


def test_a_notebook_shows_tables_and_text(fitted):
    text = tw.load(NAME, fitted)._repr_html_()
    assert html.escape(NAME) in text
    assert "<script" not in text
    assert "Var(firm)" in text


def test_latex_escapes_labels_and_keeps_its_columns(fitted):
    lines = [line for line in tw.load(NAME, fitted).to_latex().splitlines() if line.endswith(r"\\")]
    assert {len(line.split(" & ")) for line in lines} == {8}
    assert {line.split(" & ")[0] for line in lines[1:]} == {
        r"\$x\$",
        r"\textless{}script\textgreater{}",
        "=1+1",
        r"a\_b\textbar{}c\&",
    }
    assert not any(re.search(r"(?<!\\)%", line) for line in lines)


def test_markdown_escapes_labels_and_holds_the_estimates(fitted):
    fit = tw.load(NAME, fitted)
    rows = [line[2:-2].split(" | ") for line in fit.to_markdown().splitlines()[2:]]
    assert {row[0] for row in rows} == {r"\$x\$", "&lt;script&gt;", "=1+1", r"a\_b\|c&amp;"}
    stored = fit["decomposition"].filter("method = 'leave_out'")["estimate"].fetchall()
    assert [float(row[6]) for row in rows] == pytest.approx([e for (e,) in stored], abs=5e-5)


def test_a_fit_without_a_decomposition_exports_its_main_table(fitted):
    assert tw.load("describe", fitted).to_markdown().startswith("| sample | full | connected |")


def test_the_report_has_the_size_of_each_subsample(fitted, report):
    overview = report.read_text(encoding="utf-8").split("</table>")[0]
    line = next(line for line in overview.splitlines() if ": =1+1<" in line)
    sizes = tw.load(NAME, fitted)["sample"].filter("subsample = '=1+1'").fetchall()[-1][2:6]
    assert re.findall(r">([\d,]+)<", line)[:4] == [f"{size:,}" for size in sizes]
