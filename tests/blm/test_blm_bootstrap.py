"""The bootstrap of the BLM models, and the draws of the two-sided estimator."""

import numpy as np
import pytest
from blm_panels import (
    MEANS,
    PAPER_RHOS,
    SDS,
    components,
    dynamic_panel,
    line_panel,
    path_numbers,
    static_panel,
    table,
    true_decomposition,
)
from scipy.stats import norm
from twoway_sql.udfs.blm.classes import Scorer, cluster_stayers
from twoway_sql.udfs.blm.model import Laws, Parameters, Workers
from twoway_sql.udfs.draws import stream_key
from twoway_sql.udfs.jit import Threads

import twoway_sql as tw
from twoway_sql.jobs import checkpoint
from twoway_sql.models.blm import mixture as blm

SMALL = {"classes": 3, "types": 3, "starts": 4}
QUICK = SMALL | {"starts": 2, "tolerance": 1e-5}
SLOPES = [0.7, 1, 1.3]


def test_an_interrupted_run_resumes_and_gives_the_same_numbers(tmp_path, monkeypatch):
    frame, redraw, calls = static_panel(0, workers=3_000), blm.redraw, []
    whole = tw.blm(frame, bootstrap=6, **SMALL)

    def counted(*arguments):
        calls.append(1)
        if len(calls) in (5, 7):
            raise KeyboardInterrupt
        return redraw(*arguments)

    monkeypatch.setattr(checkpoint, "SECONDS", 0)
    monkeypatch.setattr(blm, "redraw", counted)
    # Other data under the same name leave a state that must not be taken up.
    for data in (frame.assign(outcome=frame.outcome + (frame.worker == 0)), frame):
        with tw.connect(tmp_path / "db.duckdb") as con, pytest.raises(KeyboardInterrupt):
            tw.blm(data, bootstrap=6, **SMALL, con=con)
    with tw.connect(tmp_path / "db.duckdb") as con:
        assert tw.fits(con).fetchall() == []
        resumed = tw.blm(frame.iloc[::-1], bootstrap=6, **SMALL, con=con)
        assert len(calls) == 7 + 5
        for name in ("intervals", "wages", "reallocation"):
            assert resumed[name].fetchall() == whole[name].fetchall()
        assert con.execute("FROM duckdb_tables() WHERE table_name = 'checkpoints'").fetchall() == []


def test_errors_of_means_are_those_of_a_sample_mean():
    fit = tw.blm(static_panel(1, workers=4_000), bootstrap=30, **SMALL)
    movers = table(fit, "mover_shares", "workers", 3, 3, 3).sum(axis=1).T
    ratio = table(fit, "wages", "std_error", 3, 3, 2)[..., 0] / (SDS / np.sqrt(movers))
    # Types barely overlap here. Thirty replications give each ratio an error of 13%, and the
    # mean of nine one of 4.4%.
    assert ratio.mean() == pytest.approx(1, abs=0.15)
    assert (
        fit["intervals"].filter("NOT lower < corrected OR NOT corrected < upper").fetchall() == []
    )
    assert all(error > 0 for error in components(fit, "std_error").values())


def test_replications_classify_as_the_fit_does():
    frame = static_panel(2, workers=3_000, firms=150)
    fit = tw.blm(frame, classes=5, types=1, starts=1)
    wide = frame.pivot(index="worker", columns="period")
    workers = Workers(*wide.firm.to_numpy().T, wide.outcome.to_numpy(), np.zeros(3_000, int), 150)
    again = cluster_stayers(workers, 5, 20, 10, 0, Threads())
    np.testing.assert_array_equal(again + 1, table(fit, "firm_classes", "firm_class", 150))


def test_the_gibbs_sweep_has_the_exact_conditional_distribution():
    """The first firm is drawn first, given the others."""
    origin, destination = np.array([[0, 0, 0, 1, 2, 3, 3, 2], [0, 1, 3, 0, 2, 3, 1, 2]])
    rng = np.random.default_rng(0)
    y, mean = rng.normal(size=(8, 2)), rng.normal(0, 0.3, (2, 2, 2))
    movers, stayers = rng.uniform(1, 3, (2, 2, 2)), rng.uniform(1, 3, (2, 1, 2))
    model = Parameters(Laws.normal(mean, 1.0), Laws.normal(mean[:1], 1.0), movers, stayers)
    scorer = Scorer(Workers(origin, destination, y, np.zeros(8, int), 4), model, Threads(), True)
    start, size = (
        np.array([0, 0, 0, 1]),
        np.bincount([*origin, *destination[origin != destination]]),
    )

    def probability(k):
        total, chance = np.bincount(k, size), np.prod(np.bincount(start)[k])
        for i, j, values in zip(origin, destination, y, strict=True):
            a, b = k[i], k[j]
            counts = stayers[a, 0] if i == j else movers[a, b]
            density = counts * (1 + 0.5 / counts.sum()) * norm.pdf(values[0], mean[0, a])
            second = 1 if i == j else norm.pdf(values[1], mean[1, b]) * size[j] / total[b]
            chance *= (density * second).sum() * size[i] / total[a]
        return chance

    odds = [probability(np.array([k, 0, 0, 1])) for k in range(2)]
    draws = [scorer.drawn_classes(start, stream_key(0, i))[0] for i in range(1500)]
    assert 0.1 < odds[1] / sum(odds) < 0.9
    # Three standard errors of a frequency.
    assert np.mean(draws) == pytest.approx(odds[1] / sum(odds), abs=0.04)


def coverage(function, make, period, other, **options):
    """The share of 100 samples whose intervals hold each component, and each truth of `other`.

    The bootstrap keeps every worker's firms. So a sample's truth is that of a population with the
    same shares of stayers and movers by class.
    """
    population, hits, others, overall = make(999, 2_000_000), [], [], []
    paths, population = path_numbers(population), population[population.period == period]
    whole = true_decomposition(population, period)
    for seed in range(100):
        frame = make(seed, 12_000)
        weights = np.bincount(path_numbers(frame))[paths] / np.bincount(paths)[paths]
        truth = true_decomposition(population, period, weights)
        fit = function(frame, bootstrap=20, seed=seed, threads=1, **options)
        rows = fit["intervals"].select("component, lower, upper").fetchall()
        hits.append([low <= truth[name] <= high for name, low, high in rows if name in truth])
        overall.append([low <= whole[name] <= high for name, low, high in rows if name in truth])
        low, value, high = other(fit)
        others.append((low <= value) & (value <= high))
    print(function.__name__, np.mean(hits, axis=0), np.mean(hits), np.mean(others))
    print("Against the population's own truth:", np.mean(overall, axis=0))
    return np.mean(hits, axis=0), np.mean(others)


def wages(fit):
    low, high = (table(fit, "wages", end, 3, 3, 2)[..., 0] for end in ("lower", "upper"))
    return low, MEANS, high


def rhos(fit):
    """`parameters` has no intervals, so these are the estimate and a t quantile's errors."""
    rows = {name: rest for name, *rest in fit["parameters"].fetchall()}
    estimate, error = np.array([rows[name] for name in PAPER_RHOS]).T
    return estimate - 2.093 * error, np.array([*PAPER_RHOS.values()]), estimate + 2.093 * error


def slopes(fit):
    low, high = (table(fit, "class_effects", f"slope_{end}", 3, 2) for end in ("lower", "upper"))
    return low[:, 0], np.array(SLOPES), high[:, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "make", "period", "other", "options"),
    [
        (tw.blm, static_panel, 2001, wages, QUICK),
        (tw.blm_dynamic, dynamic_panel, 2002, rhos, QUICK),
        (
            tw.blm_regression,
            lambda seed, n: line_panel(seed, SLOPES, n),
            2001,
            slopes,
            {"classes": 3},
        ),
    ],
    ids=["static", "dynamic", "regression"],
)
def test_intervals_cover_at_about_their_nominal_rate(function, make, period, other, options):
    by_component, of_others = coverage(function, make, period, other, **options)
    # A rate of 95% in 100 samples has a standard error of 2.2%, and the mean of three one of 1.3%.
    assert by_component.min() >= 0.88
    assert by_component.mean() <= 0.99
    assert 0.91 <= of_others <= 0.99
