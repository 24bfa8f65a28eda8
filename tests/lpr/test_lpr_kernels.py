"""The steps of lpr, against literal sums, a general optimizer and dense algebra."""

from itertools import groupby

import literal_lpr as literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit, gammaln, softmax
from twoway_sql.udfs.jit import Threads
from twoway_sql.udfs.lpr import classification, expectation
from twoway_sql.udfs.lpr.allocations import Dynamics
from twoway_sql.udfs.lpr.careers import Careers
from twoway_sql.udfs.lpr.classification import Classification, Heat, Standing
from twoway_sql.udfs.lpr.comparisons import Matches
from twoway_sql.udfs.lpr.effects import project_cells
from twoway_sql.udfs.lpr.expectation import Expectation
from twoway_sql.udfs.lpr.mobility import Ladder
from twoway_sql.udfs.lpr.model import Shape
from twoway_sql.udfs.lpr.regrouping import regrouped
from twoway_sql.udfs.lpr.search import Run, Search

FIRMS, THREADS = 12, Threads(1)
# Sums of a few hundred terms, some of which cancel.
ROUNDING = 1e-7
seeds = st.integers(0, 10**6)


def reduce(careers, firms, traits=None, firm_traits=None):
    pieces = []
    for worker, career in enumerate(careers):
        for (firm, cell), run in groupby(career, lambda period: period[:2]):
            run = [wage for _, _, wage in run]
            wages = np.array([wage for wage in run if wage is not None])
            sums = (float(len(run)), float(len(wages)), wages.sum(), wages @ wages)
            pieces.append((worker, firms if firm is None else firm, cell, *sums))
    columns = [np.array(column) for column in zip(*pieces, strict=True)]
    traits = np.zeros(len(careers)) if traits is None else traits
    firm_traits = np.zeros(firms) if firm_traits is None else firm_traits
    numbers = [c.astype(np.int32) for c in (*columns[:3], traits, firm_traits)]
    return Careers(*numbers[:3], *columns[3:], *numbers[3:])


def random_case(seed, types, classes, parametric, workers=20):
    """Careers with returns, single periods and missing wages, and a model that fits them badly."""
    rng = np.random.default_rng(seed)
    careers = []
    for worker in range(workers):
        firm, career = worker % FIRMS, [(worker % FIRMS, worker % 2, rng.normal())]
        for _ in range(rng.integers(7)):
            if rng.random() < 0.5:
                firm = [None, None, worker % FIRMS, *range(FIRMS)][rng.integers(FIRMS + 3)]
            wage = None if firm is None or rng.random() < 0.2 else rng.normal()
            career.append((firm, int(rng.random() < 0.3), wage))
        careers.append(career)
    traits, firm_traits = np.arange(workers) % 3, rng.permutation(FIRMS) % 2
    shape = Shape(3, 2, types, classes, parametric)
    model = shape.model(rng.uniform(-1, 1, 10_000))

    def level(firm_class, model=model):
        class_of = dict(enumerate(firm_class))
        return literal.log_likelihood(careers, traits, class_of, firm_traits, model)

    reduced = reduce(careers, FIRMS, traits, firm_traits)
    return reduced, shape, model, rng.permutation(FIRMS) % classes, level


@given(seeds, st.sampled_from([1, 3, 8, 11]), st.sampled_from([1, 2, 9]), st.booleans())
def test_the_likelihood_equals_a_sum_over_periods(seed, types, classes, parametric):
    careers, shape, model, firm_class, level = random_case(seed, types, classes, parametric, 40)
    step = Expectation(careers, shape, THREADS)
    step.classify(firm_class)
    found, counts = step(model)
    assert found == pytest.approx(level(firm_class), abs=ROUNDING)
    assert counts.events.sum() == pytest.approx(careers.periods.sum() - careers.workers)
    assert model.rates.sum(axis=-1) == pytest.approx(1)


@given(seeds, st.sampled_from([1, 3, 9]), st.sampled_from([2, 3, 9]), st.booleans())
def test_a_c_step_gains_what_it_reports_and_empties_no_class(seed, types, classes, parametric):
    careers, shape, model, firm_class, level = random_case(seed, types, classes, parametric)
    step = Expectation(careers, shape, THREADS)
    step.classify(firm_class)
    step.keep(model)
    (moved, *_), gain = Classification(careers, THREADS)(
        model, step.joint, Standing.unscored(firm_class)
    )
    assert gain >= 0
    assert level(moved) - level(firm_class) == pytest.approx(gain, abs=ROUNDING)
    assert len(set(moved)) == classes


@pytest.mark.parametrize("seed", range(3))
def test_c_steps_end_where_no_firm_has_a_more_likely_class(seed):
    careers, shape, model, firm_class, level = random_case(seed, 2, 3, True)
    step, gains = Expectation(careers, shape, THREADS), []
    step.classify(firm_class)
    step.keep(model)
    while not gains or gains[-1]:
        (firm_class, *_), gain = Classification(careers, THREADS)(
            model, step.joint, Standing.unscored(firm_class)
        )
        gains.append(gain)
    assert gains[0] > 0
    for firm, other in np.ndindex(FIRMS, 3):
        tried = np.where(np.arange(FIRMS) == firm, other, firm_class)
        assert len(set(tried)) < 3 or level(tried) < level(firm_class) + 2 * ROUNDING


@given(seeds, st.integers(1, 3), st.integers(1, 4), st.booleans())
def test_the_likelihood_never_falls(seed, types, classes, parametric):
    careers, shape, model, _, level = random_case(seed, types, classes, parametric)
    search = Search(careers, Classification(careers, THREADS), shape, THREADS)
    *_, run = search.rounds(search.begin(seed % 2, seed), 1e-6, 30)
    assert np.diff(run.history[:, 1]).min() > -ROUNDING
    final = level(run.firm_class, shape.model(run.parameters))
    assert run.log_likelihood == pytest.approx(final, abs=ROUNDING)
    # Plain steps too, which the accelerated climb could hide.
    vector, levels = model.vector(), []
    for _ in range(6):
        value, vector = search.step(vector)
        levels.append(value)
    assert np.diff(levels).min() > -ROUNDING


@pytest.mark.parametrize("prior", [0, 1])
def test_sweeps_draw_classes_by_their_exact_chances(prior):
    # With four firms the posterior can be listed. No class may be empty.
    rng = np.random.default_rng(prior)
    raw = [[(j, 0, rng.normal()) for j in firms] for firms in ([0, 0, 1], [1, 2], [3], [2, 3])]
    careers, shape = reduce(raw, 4), Shape(1, 1, 2, 2, True)
    model, temperature = shape.model(rng.uniform(0.5, 1, 100)), 2 - prior
    labels = [own for own in np.ndindex(2, 2, 2, 2) if 0 < sum(own) < 4]
    level = [
        literal.log_likelihood(raw, [0] * 4, dict(enumerate(own)), [0] * 4, model) for own in labels
    ]
    # Uniform chances of the classes' shares give a partition the product of their factorials.
    weight = [prior * gammaln(np.bincount(own) + 1).sum() for own in labels]
    step, sweep = Expectation(careers, shape, THREADS), Classification(careers, THREADS).sweep
    standing, seen = Standing.unscored(np.arange(4) % 2), np.zeros(len(labels))
    step.classify(standing.firm_class)
    step.keep(model)
    for key in rng.integers(2**63, size=4000, dtype=np.uint64):
        standing = sweep(
            model, step.joint, standing, np.inf, Heat(1.0 * temperature, 1.0 * prior, key)
        )
        seen[labels.index(tuple(standing.firm_class))] += 1 / 4000
    # Four standard errors of a share of 0.15, from some 2,000 independent draws.
    assert seen == pytest.approx(softmax(np.add(level, weight) / temperature), abs=0.03)


def test_a_look_among_the_usual_rivals_finds_the_same_leads():
    careers, shape, model, firm_class, _ = random_case(0, 3, 10, True, workers=300)
    step, c_step = Expectation(careers, shape, THREADS), Classification(careers, THREADS)
    step.classify(firm_class)
    step.keep(model)
    standing, gain = Standing.unscored(firm_class), 1
    while gain:
        standing, gain = c_step(model, step.joint, standing)
    again, _ = c_step(model, step.joint, standing._replace(lead=np.zeros(FIRMS)), reach=1.0)
    assert standing.lead.max() > 0
    # The only firm of a class is not scored.
    scored = np.bincount(standing.firm_class)[standing.firm_class] > 1
    assert again.lead[scored] == pytest.approx(standing.lead[scored], abs=ROUNDING)


def test_regrouping_leaves_a_maximum_that_holds_every_single_firm():
    # Three levels of pay. The start has two classes for the first, and one for the others.
    rng, pay = np.random.default_rng(0), np.repeat([0, 4, 5], 8)
    raw = [[(j, 0, rng.normal(pay[j], 0.3)) for j in rng.integers(24, size=3)] for _ in range(900)]
    careers, shape, stuck = (
        reduce(raw, 24),
        Shape(1, 1, 1, 3, True),
        np.repeat([0, 1, 2], [4, 4, 16]),
    )
    search = Search(careers, Classification(careers, THREADS), shape, THREADS)
    *_, run = search.rounds(search.begin(0, 0, stuck), 1e-6, 200)
    assert len(set(run.firm_class[8:])) == 1
    found, split = regrouped(careers, run.firm_class, np.ones((900, 1)), THREADS)
    assert split
    assert len(set(zip(pay, found, strict=True))) == len(set(found)) == 3


def test_many_tasks_give_the_same_bits_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(expectation, "_PIECES_PER_TASK", 100)
    monkeypatch.setattr(classification, "_PIECES_PER_CALL", 100)
    # Each firm has over 100 workers, so its product of masses is emptied on the way.
    careers, shape, model, firm_class, level = random_case(1, 2, 3, True, workers=900)
    runs = []
    for threads in (THREADS, Threads(3)):
        search = Search(careers, Classification(careers, threads), shape, threads)
        run = Run.at(model.vector(), Standing.unscored(firm_class))
        runs.append(next(search.rounds(run, 1e-6, 1)))
    threads.close()
    assert runs[0].history.tobytes() == runs[1].history.tobytes()
    assert runs[0].history[-1, 2] > 0
    final = level(runs[0].firm_class, shape.model(runs[0].parameters))
    assert runs[0].log_likelihood == pytest.approx(final, abs=ROUNDING)


@pytest.mark.parametrize("seed", range(2))
def test_mm_updates_reach_the_optimum_of_a_general_optimizer(seed):
    rng = np.random.default_rng(seed)

    def rates(x):
        value, share = np.exp(x[:6].reshape(2, 3)), softmax(x[6:9])
        return literal.ladder_rates(
            value, share, expit(x[9:11] - 1), expit(x[11:] - 3).reshape(2, 3)
        )

    counts = rng.poisson(3000 * rates(rng.normal(0, 0.5, 17))) + 0.0
    best = minimize(lambda x: -(counts * np.log(rates(x))).sum() / 1e3, np.zeros(17), tol=1e-8)
    even = np.full((1, 2, 3), 1 / 3)
    ladder, levels = Ladder(even, even[:, 0], even[..., 0], even), []
    for sweeps in [1] * 30 + [50_000]:
        ladder = ladder.improved(counts[None], sweeps)
        levels.append((counts * np.log(ladder.rates())).sum())
    assert np.diff(levels).min() > 0
    # The optimizer's numerical gradients limit the agreement.
    assert levels[-1] == pytest.approx(-1e3 * best.fun, abs=1e-5)
    assert ladder.rates()[0] == pytest.approx(rates(best.x), abs=1e-5)


@given(seeds, st.integers(2, 4))
def test_the_projection_with_cells_equals_least_squares(seed, cells):
    rng = np.random.default_rng(seed)
    weight, mean, variance = rng.random((3, cells, 3, 4))
    rows = project_cells(weight, mean + 100, variance).rows("lpr")
    dummies = [np.eye(4)[index.ravel()] for index in np.indices(mean.shape)]
    root = np.sqrt(weight.ravel())
    slopes = np.linalg.lstsq(np.hstack(dummies) * root[:, None], mean.ravel() * root)[0]
    parts = [d @ s for d, s in zip(dummies, np.split(slopes, 3), strict=True)]
    moments = np.cov([*parts, mean.ravel() - sum(parts)], aweights=weight.ravel(), ddof=0)
    places = {
        "var_cell": (0, 0), "var_worker": (1, 1), "var_firm": (2, 2), "var_match": (3, 3),
        "cov_cell_worker": (0, 1), "cov_cell_firm": (0, 2), "cov_worker_firm": (1, 2),
    }  # fmt: skip
    found = {row.component: row.estimate for row in rows}
    assert [found[name] for name in places] == pytest.approx([moments[p] for p in places.values()])
    assert found["var_residual"] == pytest.approx(np.average(variance, weights=weight))
    assert sum(row.share or 0 for row in rows[1:]) == pytest.approx(1)


def test_the_steady_state_resets_tenure_and_holds_age_still():
    # Tenure is long from a spell's second period. Workers turn old, and never young again.
    firms = [0, 0, 0, 1, 1, None, None, None, 0, 2, None, 1, 1, 2, 2, 2]
    long = [0] + [int(a == b) for a, b in zip(firms[1:], firms, strict=False)]
    careers = [
        [(firm, 2 * (t >= turn) + long[t], None) for t, firm in enumerate(firms)]
        for turn in (3, 14)
    ]
    rng = np.random.default_rng(0)
    rates = Shape(1, 4, 2, 2, False).model(rng.uniform(0.3, 1, 500)).rates
    observed = np.full((4, 2, 3), 1 / 24)
    dynamics = Dynamics.of(reduce(careers, 3), observed, np.array([[0, 0], [0, 1], [1, 0], [1, 1]]))
    expected = np.zeros_like(observed)
    for age, kind in np.ndindex(2, 2):
        chain = np.zeros((2, 3, 2, 3))
        for tenure, state in np.ndindex(2, 3):
            chain[tenure, state, 0] = rates[2 * age + tenure, kind, state, :-1]
            chain[tenure, state, 1, state] = rates[2 * age + tenure, kind, state, -1]
        steady = np.linalg.matrix_power(chain.reshape(6, 6), 1000)[0]
        expected[2 * age : 2 * age + 2, kind] = steady.reshape(2, 3) / 4
    # The restarts have a chance of 1e-9.
    assert dynamics.stationary(rates, observed) == pytest.approx(expected, abs=1e-7)


def test_the_two_other_correlations_find_the_true_one():
    rng = np.random.default_rng(0)
    pay = np.sort(rng.normal(size=300))
    skill = rng.normal(size=6000)
    ladder = 0.6 * skill[:, None] + 0.8 * rng.normal(size=(6000, 3))
    job = np.searchsorted(np.quantile(ladder, np.arange(1, 300) / 300), ladder)
    wage = skill[:, None] + pay[job] + rng.normal(size=job.shape)
    careers = [
        [(f, 0, w) for f, w in zip(*own, strict=True)] for own in zip(job, wage, strict=True)
    ]
    matches = Matches(reduce(careers, 300), np.zeros(1))
    # Expected wages are linear in skill and in pay, so theirs is 0.6 too. Its error is about 0.01.
    assert matches.borovickova_shimer(np.ones(6000)) == pytest.approx(0.6, abs=0.03)
    # Two coworkers have 0.36. The mean of 59 has 0.36 / sqrt(0.36 + 0.64 / 59).
    assert matches.coworker(skill, np.ones(6000)) == pytest.approx(0.591, abs=0.03)
