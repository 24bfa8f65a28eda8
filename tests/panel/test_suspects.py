"""Ids, periods and outcomes that may not mean what they say draw a warning, from any reader."""

import re

import duckdb
import numpy as np
import pytest
from panels import random_panel

import twoway_sql as tw
from twoway_sql.declare import FUNCTIONS
from twoway_sql.engines.backend import ConnectionBackend
from twoway_sql.inputs.sources import open_source
from twoway_sql.jobs.job import running
from twoway_sql.panel.records import read_panel

CONNECTION = duckdb.connect()
PANEL = random_panel(seed=2, workers=300, firms=12)
PANEL = PANEL.assign(worker=PANEL.worker + 1, firm=PANEL.firm + 1, outcome=PANEL.outcome + 2)
SOME = np.random.default_rng(0).random(len(PANEL)) < 0.05
LATE = PANEL.period > PANEL.period.median()
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
}


def checked(data, **options):
    """What the rules that all functions share leave of the data, and their warnings."""
    with running("test", ConnectionBackend(CONNECTION), lambda: None) as job:
        job.data, job.options = data, FUNCTIONS["describe"].check(options)
        return read_panel(job, open_source(job, data)).counts, job.warnings


def doubts(data, **options):
    return [w for w in checked(data, **options)[1] if re.search("counts? as|If it|October", w)]


def coded(column, code, frame=PANEL):
    values = frame[column].astype(str) if isinstance(code, str) else frame[column]
    return frame.assign(**{column: values.mask(SOME, code)})


@pytest.mark.parametrize(
    ("column", "code"),
    [
        *[("firm", code) for code in (-9, -1, 0, 99999, "NA", "Total", "000000", "unknown ")],
        *[("worker", code) for code in (0, 99999999)],
        *[("period", code) for code in (9999, "n/a")],
    ],
)
def test_a_code_for_unknown_is_named_with_its_count_and_remedy(column, code):
    (warning,) = doubts(coded(column, code))
    assert f"{column} {column!r} is {str(code)!r} in {SOME.sum()} rows" in warning
    assert f"missing='{column}={str(code).strip()}'" in warning


@pytest.mark.parametrize("ending", WRITERS)
def test_every_format_gets_the_warning_and_its_remedy_works(tmp_path, ending):
    frame = coded("firm", -9).assign(worker=PANEL.worker.map("{:06}".format))
    frame["worker"] = frame.worker.mask(LATE, PANEL.worker.astype(str))
    WRITERS[ending](frame, path := tmp_path / f"a.{ending}")
    zeros, code = doubts(path)
    assert "leading zeros" in zeros
    assert "'000001' and '1'" in zeros
    options = dict(re.search(r"give (\w+)='(.*)'\.$", text).groups() for text in (zeros, code))
    assert checked(path, **options) == (checked(PANEL[~SOME])[0], [])


@pytest.mark.parametrize("column", ["firm", "period"])
def test_values_that_differ_by_padding(column):
    text = PANEL[column].astype(str)
    (warning,) = doubts(PANEL.assign(**{column: text.mask(SOME, text + "  ")}))
    assert "differ only by spaces" in warning
    assert f"{column}='trim({column})'" in warning


def test_ordinary_ids_draw_no_warning():
    for ids in (
        PANEL[["worker", "firm"]] - 1,
        PANEL[["worker", "firm"]] - 7,
        PANEL[["worker", "firm"]] + 99_990,
        PANEL[["worker", "firm"]].map("{:06} ".format),
        PANEL[["worker", "firm"]].astype(str),
    ):
        assert not doubts(PANEL.assign(**ids, period=PANEL.period - PANEL.period.median() // 1))


@pytest.mark.parametrize(
    ("code", "outcome"), [(999_999_999, "ln(pay)"), (1, "ln(pay)"), (-9, "pay"), (999_999, "pay")]
)
def test_a_code_among_wages(code, outcome):
    frame = coded("pay", code, PANEL.assign(pay=np.exp(PANEL.outcome + 5).round()))
    (warning,) = doubts(frame, outcome=outcome)
    assert f"in {SOME.sum()} rows" in warning
    assert f"missing='pay={code}'" in warning


def test_ratings_and_one_outlier_are_no_codes():
    assert not doubts(PANEL, outcome="(outcome > 5)::INTEGER + 8 * (outcome > 5.5)::INTEGER")
    assert not doubts(PANEL.assign(outcome=PANEL.outcome.mask(PANEL.index == 0, 50)))


def test_years_of_two_digits():
    frame = PANEL.assign(period=(PANEL.period - PANEL.period.min() + 98) % 100)
    (warning,) = doubts(frame)
    remedy = re.search("period='(.*)'", warning)[1]
    assert not doubts(frame, period=remedy)


def test_months_after_a_decimal_point():
    months = np.array([2001.1, 2001.2, 2001.9, 2001.11])
    assert "October" in doubts(PANEL.assign(period=months[PANEL.period % 4]))[0]


@pytest.mark.parametrize("form", ["31DEC{}:00:00:00", "01jan{} 00:00:00", "AUG{}", "31.12.{}"])
def test_a_table_may_spell_dates_as_stata_and_sas_do(records, form):
    text = f"format('{form}', period)"
    moves = "SELECT sum(to_outcome) FROM twoway_movers('records', {}moves_across_gaps := false)"
    expected = records.execute(moves.format("")).fetchall()[0]
    found = records.execute(moves.format(f"period := $${text}$$, ")).fetchall()[0]
    assert found == pytest.approx(expected)


def test_lpr_and_read_make_the_same_checks(con, tmp_path):
    with pytest.raises(tw.TwowayError, match=r"(?s)one period.*Warning before.*'-9'"):
        tw.lpr(coded("firm", -9).assign(period=1))
    coded("firm", "Total").to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(tw.TwowayWarning, match="'Total'"):
        tw.read(tmp_path / "a.csv", table="t", ids=["firm"], con=con)


def test_an_error_carries_the_warning_that_explains_it(tmp_path):
    PANEL.assign(worker="1.96001E+11").to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(tw.TwowayError, match=r"(?s)Warning before this error.*rounded these ids"):
        tw.akm(tmp_path / "a.csv")


def test_the_kss_panel_draws_no_warning(kss_file):
    names = ("worker", "firm", "period", "outcome")
    assert not doubts(kss_file, **{name: f"column{i}" for i, name in enumerate(names)})


def test_a_name_in_single_quotes_is_refused():
    with pytest.raises(tw.TwowayError, match="reads no column"):
        tw.akm(PANEL, fixed_effects=["'period'"])


def test_digits_in_text_get_advice():
    with pytest.raises(tw.TwowayError, match="write month::DOUBLE"):
        tw.akm(PANEL.assign(month="08"), period="period * 12 + month")
