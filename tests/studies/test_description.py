"""describe, event_study and akm over subsamples, against pandas and against separate fits."""

import io

import numpy as np
import pandas as pd
import pytest
from dense import sample_rows
from panels import estimates, from_careers, parameters, random_panel

import twoway_sql as tw
from twoway_sql.cli import main


def test_describe_equals_pandas(records, panel):
    table = tw.describe("records", con=records)["description"].fetchall()
    assert records.execute("FROM twoway_describe('records')").fetchall()[0][:5] == table[0][:5]
    sets = {"full": panel, "connected": sample_rows(panel, False), "leave_out": sample_rows(panel)}
    for found, (name, rows) in zip(table, sets.items(), strict=True):
        matches = rows.drop_duplicates(["worker", "firm"])
        mover = matches.groupby("worker").firm.transform("size") > 1
        movers = mover.groupby(matches.firm).sum()
        quantiles = np.quantile(movers[matches.firm], [0.1, 0.5, 0.9], method="inverted_cdf")
        between = rows.groupby("firm").outcome.transform("mean").var(ddof=0)
        variance = rows.outcome.var(ddof=0)
        counts = (len(rows), rows.worker.nunique(), len(movers), matches.worker[mover].nunique())
        assert found[:5] == (name, *counts)
        moments = (rows.outcome.mean(), variance, between / variance)
        assert found[5:] == pytest.approx((movers.mean(), *quantiles, *moments))


@pytest.mark.parametrize(
    ("careers", "rows"), [([[1, 1], [2]], [3, 0, 0]), ([[1, 2], [2]], [3, 3, 0])]
)
def test_describe_shows_sets_that_do_not_exist(careers, rows):
    with pytest.warns(tw.TwowayWarning, match="There is no"):
        fit = tw.describe(from_careers(careers))
    assert [row[1] for row in fit["description"].fetchall()] == rows


@pytest.mark.parametrize("ranked_by", [None, "akm"])
def test_event_study_equals_a_loop_over_moves(con, ranked_by):
    rows = random_panel(seed=2, workers=600, firms=40, periods=8, mobility=0.2)
    if ranked_by:
        pay = tw.akm(rows, con=con)["firm_effects"].df().set_index("firm").effect
    else:
        stayers = rows[rows.groupby("worker").firm.transform("nunique") == 1]
        pay = stayers.groupby("firm").outcome.mean()
    size = rows.firm.value_counts()[pay.sort_values().index]
    group = (1 + 3 * (size.cumsum() - size / 2) / size.sum()).astype(int)

    jobs = {(row.worker, row.period): row for row in rows.itertuples()}
    events = []
    for worker, period in jobs:
        around = [jobs.get((worker, period + time)) for time in (-2, -1, 0)]
        if None not in around and around[0].firm == around[1].firm != around[2].firm:
            cell = (group.get(around[1].firm), group.get(around[2].firm))
            events += [(*cell, time - 2, row.outcome) for time, row in enumerate(around)]
    expected = pd.DataFrame(events).dropna().groupby([0, 1, 2])[3].agg(["mean", "sem", "size"])

    fit = tw.event_study(rows, fit=ranked_by, bins=3, before=2, after=1, con=con)
    found = fit["event_study"].df().to_numpy(float)[:, :6]
    assert found == pytest.approx(expected.reset_index().to_numpy(float), nan_ok=True)
    assert parameters(fit)["moves_used"] == expected["size"].sum() / 3
    assert "t=-2" in str(fit)


def test_event_study_is_the_same_from_sql_and_the_command_line(con, tmp_path, capsys):
    path = str(tmp_path / "records.parquet")
    random_panel(seed=2, workers=600, firms=40, periods=8, mobility=0.2).to_parquet(path)
    table = tw.event_study(path, bins=3, after=1, con=con)["event_study"].df()
    expected = pytest.approx(table.to_numpy(float), nan_ok=True)
    in_sql = con.execute("FROM twoway_event_study(?, bins := 3, after := 1)", [path]).df()
    assert in_sql.to_numpy(float) == expected
    assert main(["event_study", path, "--bins", "3", "--after", "1", "--format", "csv"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).to_numpy(float) == expected


def test_event_study_says_what_the_data_lack(records):
    with pytest.raises(tw.TwowayError, match=r"moves has 9 consecutive periods.*Lower before"):
        tw.event_study("records", before=9, con=records)
    with pytest.raises(tw.TwowayError, match="that have stayers"):
        tw.event_study(from_careers([[1, 1, 2, 2]]))
    tw.describe("records", con=records)
    with pytest.raises(tw.TwowayError, match="does not have one effect for each firm"):
        tw.event_study("records", fit="describe", con=records)


def test_each_subsample_equals_a_separate_fit(con):
    rows = random_panel(seed=3, workers=400).assign(sex=lambda f: np.where(f.worker % 2, "F", "M"))
    options = {"fixed_effects": ["period"], "unit": "spell", "weighting": "event"}
    fit = tw.akm(rows, group_by=["sex"], rolling=4, con=con, **options)
    subsamples = fit["subsamples"].fetchall()
    assert subsamples[0] == ("F, 2010 to 2013", ["F"], "2010", "2013", None)
    assert len(subsamples) == 4
    for label, (sex,), first, last, _ in subsamples:
        alone = tw.akm(
            rows[(rows.sex == sex) & rows.period.between(int(first), int(last))], **options
        )
        for table in ("decomposition", "firm_effects", "coefficients", "residuals"):
            found = fit[table].filter(f"subsample = '{label}'").order("ALL").df()
            expected = alone[table].order("ALL").df()
            pd.testing.assert_frame_equal(found.drop(columns="subsample"), expected, atol=1e-10)
        assert label in str(fit)


def test_sql_returns_the_subsample_column_only_with_subsamples(records):
    call = "FROM twoway_akm('records', group_by := ['worker % 2'])"
    assert {row[-1] for row in records.execute(call).fetchall()} == {"0", "1"}
    assert "subsample" not in records.sql("FROM twoway_akm('records')").columns


def test_a_subsample_without_movers_is_reported_and_the_rest_fitted(panel):
    with pytest.warns(tw.TwowayWarning, match="In true: Not fitted. There are no movers"):
        fit = tw.akm(panel, group_by="period = 2010")
    assert [(row[0], row[-1] is None) for row in fit["subsamples"].fetchall()] == [
        ("false", True),
        ("true", False),
    ]
    with pytest.raises(tw.TwowayError, match="None of the 5 subsamples"):
        tw.akm(panel, group_by="period")
    with pytest.raises(tw.TwowayError, match="span fewer periods"):
        tw.akm(panel, rolling=6)
    with pytest.raises(tw.TwowayError, match="more than 1,000 subsamples"):
        tw.akm(panel, group_by="outcome", rolling=2)


def test_the_range_for_all_records_is_reached_by_populations_at_its_edges(panel):
    fit = tw.akm(panel)
    share, variance = len(sample_rows(panel)) / len(panel), estimates(fit)["leave_out", "var_firm"]

    def population(ratio, distance):
        """The variance of two-point distributions for the included and the excluded firms."""
        values = np.sqrt(variance) * np.array([-1, 1, distance - ratio**0.5, distance + ratio**0.5])
        return float(np.cov(values, aweights=[share, share, 1 - share, 1 - share], ddof=0))

    found = [
        parameters(fit)[name] for name in ("share_kept", "var_firm_all_low", "var_firm_all_high")
    ]
    assert found == pytest.approx([share, population(0.5, 0), population(1.5, 1)])
    assert f"keeps {share:.1%} of" in str(fit)
