"""classify against pandas, exhaustive search and planted classes."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from panels import from_careers, parameters, steps
from twoway_sql.udfs.classes.kmeans import Points
from twoway_sql.udfs.jit import Threads

import twoway_sql as tw
from twoway_sql.cli import main


def objective(points, weights, labels):
    gaps = [
        weights[labels == k] @ ((part - np.average(part, 0, weights[labels == k])) ** 2).sum(axis=1)
        for k in set(labels)
        for part in [points[labels == k]]
    ]
    return sum(gaps) / weights.sum()


@given(seed=st.integers(0, 10_000), classes=st.integers(1, 3), dimensions=st.integers(1, 3))
def test_k_means_finds_the_best_partition_of_a_few_points(seed, classes, dimensions):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(6, dimensions)), rng.pareto(1, 6) + 1
    partitions = itertools.product(range(classes), repeat=6)
    best = min(objective(points, weights, np.array(labels)) for labels in partitions)
    found = Points(points, weights).cluster(classes, 30, seed, Threads())
    assert found.objective == pytest.approx(best, abs=1e-12)
    assert objective(points, weights, found.labels) == pytest.approx(best, abs=1e-12)


@pytest.mark.parametrize("classes", [2, 9, 17])
def test_bounds_leave_every_point_at_its_nearest_centre(classes):
    rng = np.random.default_rng(classes)
    points, weights = rng.integers(0, 9, (20_000, 5)) / 8, rng.pareto(1.2, 20_000) + 1
    found = Points(points, weights).cluster(classes, 2, 0, Threads(2))
    assert (found.labels == Points(points, weights).cluster(classes, 2, 0, Threads(1)).labels).all()
    masks = [found.labels == k for k in range(classes)]
    centres = np.array([np.average(points[mask], 0, weights[mask]) for mask in masks])
    distances = ((points[:, None] - centres) ** 2).sum(axis=2)
    assert distances[np.arange(20_000), found.labels] == pytest.approx(
        distances.min(axis=1), abs=1e-10
    )


def classes_of(fit):
    return fit["firm_classes"].df().set_index("firm").firm_class


def test_well_separated_classes_are_recovered_in_order_of_pay(con):
    options = {"classes": 5, "within_class": 0, "firm_sd": 1, "worker_sd": 0.05, "noise_sd": 0.05}
    data = tw.simulate(model="cre", firms=200, workers=20_000, con=con, **options)
    truth = data["panel"].df().groupby("firm").firm_class.first()
    for moments in ("cdf", "mean"):
        found = classes_of(tw.classify(data, classes=5, moments=moments, con=con))
        assert found.to_dict() == truth.to_dict()


def test_the_cdf_tells_apart_classes_with_one_mean():
    rng = np.random.default_rng(0)
    firm = np.repeat(np.arange(20), 300)
    frame = pd.DataFrame({"worker": range(6000), "firm": firm, "period": 1})
    found = classes_of(
        tw.classify(frame.assign(outcome=rng.normal(0, 1 + 3 * (firm % 2))), classes=2)
    )
    assert found.groupby(found.index % 2).nunique().tolist() == [1, 1]
    assert found.nunique() == 2


@pytest.mark.parametrize(
    "options", [{}, {"periods": [2011, 2013], "stayers_only": True, "points": 5}], ids=str
)
def test_the_objective_and_the_tables_equal_pandas(records, panel, options):
    fit = tw.classify("records", classes=[3, 2, 5], con=records, **options)
    chosen = panel[panel.period.isin(options.get("periods", panel.period))]
    stays = chosen.groupby("worker").firm.transform("nunique") == 1
    rows = chosen[stays] if options else chosen
    count = options.get("points", 20)
    grid = np.quantile(rows.outcome, np.arange(1, count + 1) / (count + 1), method="inverted_cdf")
    cdf = pd.DataFrame(rows.outcome.to_numpy()[:, None] <= grid).groupby(rows.firm.to_numpy())
    labels = classes_of(fit)
    expected = objective(
        cdf.mean().to_numpy(), cdf.size().to_numpy(), labels.sort_index().to_numpy()
    )
    assert parameters(fit)["objective"] == pytest.approx(expected, abs=1e-12)
    sizes, objectives, _ = zip(*fit["objectives"].fetchall(), strict=True)
    assert sizes == (2, 3, 5)
    assert objectives[0] > objectives[1] > objectives[2]
    assert objectives[1] == pytest.approx(expected)

    table = fit["classes"].df()
    assert table.mean_outcome.is_monotonic_increasing
    for found, (_, own) in zip(
        table.itertuples(), rows.groupby(rows.firm.map(labels)), strict=True
    ):
        gap, size = own.outcome - own.outcome.mean(), own.groupby("firm").worker.nunique()
        variance, between = (gap**2).mean(), (gap.groupby(own.firm).transform("mean") ** 2).mean()
        counts = (
            len(size),
            own.worker.nunique(),
            len(own),
            size.mean(),
            sum(size >= 10),
            sum(size >= 50),
        )
        shape = ((gap**3).mean() / variance**1.5, (gap**4).mean() / variance**2)
        assert found[3:] == pytest.approx((*counts, own.outcome.mean(), variance, between, *shape))

    last = chosen.groupby("worker").firm.shift()
    moved = last.notna() & (last != chosen.firm)
    moves = pd.crosstab(last[moved].map(labels), chosen.firm[moved].map(labels)).stack()
    assert {row[:2]: row[2] for row in fit["class_moves"].fetchall()} == moves[moves > 0].to_dict()


def test_given_classes_and_firm_columns(panel):
    fit = tw.classify(panel, given="'industry ' || firm % 3")
    labels = dict(fit["classes"].select("firm_class, label").fetchall())
    assert {f: labels[k] for f, k in classes_of(fit).items()} == {
        f: f"industry {f % 3}" for f in set(panel.firm)
    }
    with pytest.raises(tw.TwowayError, match="given has several values for the firm"):
        tw.classify(panel, given="region")
    found = classes_of(
        tw.classify(panel, classes=2, firm_columns=["firm % 2", "1e6 * (firm % 2)", "5"])
    )
    assert found.groupby(found.index % 2).nunique().tolist() == [1, 1]


def test_a_firms_value_need_not_be_in_all_its_rows(panel):
    sparse = "CASE WHEN period = 2012 THEN firm % 3 END"
    known = panel[panel.firm.isin(panel.firm[panel.period == 2012])]
    for option in ("firm_columns", "given"):
        fit = tw.classify(panel, classes=2, **{option: sparse})
        whole = tw.classify(known, classes=2, **{option: "firm % 3"})
        assert len(known) == fit["sample"].fetchall()[-1][2] < len(panel)
        assert classes_of(fit).equals(classes_of(whole))


def test_three_ways_in_agree(records, panel, tmp_path, capsys):
    expected = tw.classify("records", classes=4, periods=[2012], con=records)["classes"].fetchall()
    call = "FROM twoway_classify('records', classes := 4, periods := [2012])"
    assert [row[:5] for row in records.execute(call).fetchall()] == [row[:5] for row in expected]
    panel.sample(frac=1, random_state=0).to_parquet(tmp_path / "r.parquet")
    arguments = ["--classes", "4", "--periods", "2012", "--format", "csv"]
    assert main(["classify", str(tmp_path / "r.parquet"), *arguments]) == 0
    lines = capsys.readouterr().out.splitlines()[1:]
    assert [int(line.split(",")[4]) for line in lines] == [row[4] for row in expected]


def test_a_top_code_gives_finite_classes(panel):
    fit = tw.classify(panel, outcome="least(outcome, 2.8)", classes=3)
    assert np.isfinite(fit["classes"].df()[["mean_outcome", "var_outcome"]].to_numpy()).all()
    assert steps(fit)["main job"] == len(panel)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": 500}, "classes is 500, but the 15 firms"),
        ({"classes": 3, "outcome": "firm % 2"}, "only 2 different distributions"),
        ({"periods": [1999]}, "periods lists 1999, which has no rows.*2010 to 2014"),
        ({"classes": []}, "empty list"),
        ({"classes": 0}, "at least 1"),
    ],
)
def test_impossible_classes_are_refused(panel, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.classify(panel, **options)


def test_firms_need_no_movers_but_stayers_only_needs_stayers():
    assert tw.classify(from_careers([[1], [2], [3]]), classes=2)["class_moves"].fetchall() == []
    with pytest.raises(tw.TwowayError, match="Every worker moves"):
        tw.classify(from_careers([[1, 2]]), classes=1, stayers_only=True)


def test_the_search_finds_one_partition_where_starts_alone_do_not():
    rng = np.random.default_rng(0)
    points = Points(rng.normal(size=(300, 4)), rng.lognormal(size=300))
    plain, searched = (
        [find(7, 10, seed, Threads()) for seed in range(4)]
        for find in (points.cluster, points.search)
    )
    best = min(found.objective for found in plain + searched)
    assert max(found.objective for found in plain) > 1.001 * best
    assert [(found.objective, found.found) for found in searched] == [(pytest.approx(best), 3)] * 4
    assert (points.search(7, 10, 0, Threads(2)).labels == searched[0].labels).all()
