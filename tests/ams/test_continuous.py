"""The continuous model of `ams` against importance sampling, dense algebra and known truths."""

import itertools
import re

import numpy as np
import pytest
from literal_ams import events, frame_of, ranks, segregated_panel, weighted_prior_draws
from panels import estimates, parameters
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from test_ams import truth
from test_ams_sampler import TINY, log_chance, own_labels, prepare, random_careers
from twoway_sql.udfs.ams.careers import FIRM, WORKER
from twoway_sql.udfs.ams.continuous import ContinuousChain
from twoway_sql.udfs.ams.moments import AMS, parts, row_terms
from twoway_sql.udfs.ams.parameters import Model
from twoway_sql.udfs.ams.start import starting_labels

import twoway_sql as tw


def started(problem):
    return ContinuousChain(problem, 0, 0, starting_labels(problem, 0, 0))


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "complete"), [((3, 3, 2), True), ((2, 2, 3), False)])
def test_long_runs_match_importance_sampling(shape, complete):
    def features(labels, numbers):
        pairs = [itertools.combinations(own, 2) for own in (range(3), range(3, 6), range(6, 11))]
        same = [labels[:, i] == labels[:, j] for i, j in itertools.chain(*pairs)]
        return np.column_stack([*same, numbers])

    rng, totals = np.random.default_rng(0), []
    for _ in range(40):
        *drawn, weights = weighted_prior_draws(TINY, shape, complete, 200, 200, rng)
        totals.append([weights.sum(), *(weights @ features(*drawn))])
    totals = np.array(totals) / np.mean(totals, axis=0)[0]
    expected = totals.mean(axis=0)[1:]
    errors = (totals[:, 1:] - totals[:, :1] * expected).std(axis=0) / 39**0.5

    chain, labels, numbers = started(prepare(TINY, Model(*shape, complete, True))), [], []
    for _ in range(12_200):
        chain.sweep()
        worker_type, firm_class, match_type = own_labels(chain)
        labels.append([*worker_type, *firm_class, *match_type.values()])
        drawn, tastes, firms = chain.parameters, chain.tastes, chain.problem.careers.firm_number
        of_firms = [tastes.spread, abs(tastes.taste[firms]), tastes.size[firms]] * complete
        odds = [*(own**power for own in chain.odds[:3] for power in (1, 2)), chain.odds.size]
        numbers.append(np.hstack([np.log(drawn.variance), drawn.spreads, *odds, *of_firms]))
    batches = features(np.array(labels), np.array(numbers))[200:].reshape(40, 300, -1).mean(axis=1)
    errors = np.hypot(errors, batches.std(axis=0) / 39**0.5)
    gaps = (batches.mean(axis=0) - expected) / errors
    print(f"{len(gaps)} features, {gaps.round(1)}, median error {np.median(errors):.3f}")
    # The largest of 70 Student's t with 39 degrees of freedom exceeds 4.2 with a chance of 1%.
    assert abs(gaps).max() < 4.2


@pytest.mark.parametrize("shape", [(3, 2, 2), (17, 3, 1)])
def test_each_workers_likelihood_has_their_types_and_deviations_integrated_out(shape):
    careers, model = random_careers(sum(shape), workers=8), Model(*shape, True, True)
    careers[0][2:4] = [None, None]
    careers[1] = [(2, 0.3), (0, 0.1), (0, 0.2), (2, 1.0), (2, 0.4)]
    careers[2] = [(3, 0.3), (0, -0.1), None, None, None]
    chain = started(prepare(careers, model))
    chain.sweep()
    drawn, wages, firm_class = chain.parameters, chain.problem.wages, own_labels(chain)[1]
    number, (skill, _, quality) = chain.problem.careers.firm_number, model.split(drawn.effects)
    pay, size, taste = (own[number] for own in (chain.effects()[1], *chain.tastes[:2]))
    expected = []
    for worker, rows in frame_of(careers).assign(y=wages.outcome).groupby("worker"):
        firms, at, logs = sorted(set(rows.firm)), rows.firm.to_numpy(), []
        spells = [f for f, _ in itertools.groupby(job and job[0] for job in careers[worker])]
        covariance = drawn.spreads[0] ** 2 + drawn.spreads[2] ** 2 * (at[:, None] == at)
        errors = multivariate_normal(cov=covariance + drawn.variance * np.eye(len(at)))
        for own, *kinds in itertools.product(range(shape[0]), *[range(shape[2])] * len(firms)):
            kind = {(0, firm): q for firm, q in zip(firms, kinds, strict=True)}
            chances = events([careers[worker]], [own], firm_class, kind)
            log = sum(log_chance(model, drawn, c, outcome) for _, c, outcome in chances)
            weight = size * np.exp(taste * ranks(shape[0])[own])
            within = np.log(weight / np.bincount(firm_class, weight)[firm_class])
            log += sum(within[firm] for firm in spells if firm is not None)
            fitted = [skill[own] + pay[firm] + quality[kind[0, firm]] for firm in at]
            logs.append(log + errors.logpdf(rows.y - fitted) - len(at) * np.log(wages.scale))
        expected.append(logsumexp(logs))
    terms, evidence = row_terms(chain)[0], np.empty(len(careers))
    chain.sweep(evidence)
    # The error of the trapezoid rule is up to 3e-4, and that of single precision 1e-4.
    assert evidence + terms == pytest.approx(expected, abs=5e-4)


def test_the_parts_of_a_draw_include_the_deviations():
    careers = random_careers(3, workers=40)
    frame = frame_of(careers)
    x = np.sin(frame.index.to_numpy()) + 3
    chain = started(prepare(careers, Model(3, 2, 2, True, True), [x]))
    chain.sweep()
    (_, slope, covariance), followed = parts(chain), chain.problem.careers
    worker, firm, match = (own * chain.problem.wages.scale for own in chain.effects())
    rows = followed.records[followed.match]
    own = [slope * x, worker[rows[:, WORKER]], firm[rows[:, FIRM]], match[followed.match]]
    expected = np.cov([*own, frame.outcome - sum(own)], ddof=0)
    assert covariance[AMS, AMS] == pytest.approx(expected, abs=1e-12)


def assert_recovered(fit, frame):
    found, errors = estimates(fit), estimates(fit, "std_error")
    for name, value in truth(frame).items():
        # Three and a half posterior deviations, each below 2% of the outcome's variance.
        assert found["ams", name] == pytest.approx(value, abs=3.5 * errors["ams", name]), name
        assert errors["ams", name] < 0.003
    assert abs(estimates(fit, "share")["ams", "cov_worker_match"]) < 0.03


def test_normal_effects_and_segregated_workers_are_not_taken_for_match_or_firm_effects():
    frame = segregated_panel(0, workers=1_500, firms=80)
    fit = tw.ams(frame, burn_in=150, draws=150, chains=1, thin=40)
    assert_recovered(fit, frame)
    assert 0 < parameters(fit)["worker_sd_within_type"] < 0.25 * frame.outcome.std()


@pytest.mark.slow
def test_the_defaults_converge_where_the_discrete_model_says_that_it_does_not():
    frame = segregated_panel(1, workers=4_000, firms=400)
    fit = tw.ams(frame)
    print(fit)
    assert not fit.warnings
    assert_recovered(fit, frame[frame.worker.isin(fit["worker_types"].df().worker)])
    discrete = tw.ams(frame, model="discrete", burn_in=500, draws=500)
    assert re.search("stuck in a class.*use model='continuous'", " ".join(discrete.warnings))
