"""The EM driver, the Gaussian step and the projection, against literal versions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import logsumexp
from twoway_sql.udfs.blm.model import Laws, Specification
from twoway_sql.udfs.blm.movers import connectedness
from twoway_sql.udfs.blm.restrictions import MoverSpace
from twoway_sql.udfs.jit import NumericalError, Threads
from twoway_sql.udfs.mixture.em import climb
from twoway_sql.udfs.mixture.gaussian import Cells, Problem
from twoway_sql.udfs.mixture.projection import project
from twoway_sql.udfs.mixture.starts import Start, explore, finalists

SEEDS = st.integers(0, 2**32)
# The kernel's ridge is 1e-11 of the diagonal, and sums of hundreds of terms round at 1e-13.
EXACT = {"rtol": 1e-8, "atol": 1e-8}


class Case:
    """Random movers, and random parameters that obey the restriction."""

    def __init__(self, seed, channels=2, classes=3, types=2, movers=700, normals=1, **options):
        rng = np.random.default_rng(seed)
        self.jobs = rng.integers(classes, size=(2, movers))
        self.values = rng.normal(size=(movers, channels)) + rng.integers(2, size=(movers, 1))
        shape = (channels, classes, types, normals)
        self.options = options = {"means": "free", "variances": "free"} | options
        mean, sd = rng.normal(0.5, 0.5, shape), rng.uniform(0.7, 1.4, shape)
        if options["means"] != "free":
            mean[:] = mean[0] * np.array([1, 1, 0.8, 0.4])[:channels, None, None, None]
        shifts = rng.normal(0, 0.1, (2, classes)) * (channels == 4) * (np.arange(classes) > 0)
        self.laws = Laws(mean, sd, np.full(shape, 1 / normals), shifts, 0.2 * (channels == 4))
        self.shares = rng.dirichlet(np.full(types, 5), (classes, classes))
        self.space = MoverSpace(channels, classes, types, normals)
        specification = Specification(
            types, 1, **options, components=normals, variance_floor=1e-3, warm_start=True,
            tolerance=0, max_iterations=1,
        )  # fmt: skip
        self.problem = Problem(
            Cells(self.jobs[0] * classes + self.jobs[1], self.values, classes**2),
            self.space.layout(options["means"], specification, 0.2, 0.6),
            self.space.mixture(self.laws, self.shares),
        )

    def step(self):
        level, vector = self.problem.step(self.problem.start)
        return level, *self.space.laws(self.problem.mixture(vector))

    def joint(self, laws, shares):
        """(movers, types) log densities, as equations 13 and 15 print them."""
        origin, destination = self.jobs
        levels, shock = np.log(shares[origin, destination]), 0
        for t, value in enumerate(self.values.T):
            own, other = (destination, origin) if t % 2 else (origin, destination)
            mean = laws.mean[t, own] + (laws.shifts[t, other, None, None] if t < 2 else 0)
            if t == 0:
                shock = value[:, None, None] - mean
            if t == 1 and laws.link:
                mean = mean + laws.link * shock
            sd = laws.sd[t, own]
            height = np.log(laws.weight[t, own] / sd / np.sqrt(2 * np.pi))
            parts = height - ((value[:, None, None] - mean) / sd) ** 2 / 2
            levels = levels + np.logaddexp.reduce(parts, axis=2)
        return levels

    def posterior(self):
        joint = self.joint(self.laws, self.shares)
        return np.exp(joint - logsumexp(joint, axis=1, keepdims=True))


@given(SEEDS, st.integers(1, 3), st.integers(1, 9), st.integers(300, 900))
def test_one_static_step_equals_a_literal_one(seed, classes, types, movers):
    case = Case(seed, classes=classes, types=types, movers=movers)
    level, laws, shares = case.step()
    assert level == pytest.approx(logsumexp(case.joint(case.laws, case.shares), 1).sum(), rel=1e-12)
    posterior = case.posterior()
    for k in range(classes):
        for t in range(2):
            weights, y = posterior[case.jobs[t] == k], case.values[case.jobs[t] == k, t, None]
            mean = (weights * y).sum(axis=0) / weights.sum(axis=0)
            variance = (weights * (y - mean) ** 2).sum(axis=0) / weights.sum(axis=0)
            np.testing.assert_allclose(laws.mean[t, k, :, 0], mean, **EXACT)
            np.testing.assert_allclose(laws.sd[t, k, :, 0] ** 2, variance, **EXACT)
        for other in range(classes):
            cell = (case.jobs[0] == k) & (case.jobs[1] == other)
            np.testing.assert_allclose(shares[k, other], posterior[cell].mean(axis=0), **EXACT)


@pytest.mark.parametrize(
    ("channels", "means"), [(4, "free"), (4, "parallel"), (2, "parallel"), (2, "equal")]
)
def test_each_m_step_equals_a_numerical_maximization(channels, means):
    case = Case(1, channels, classes=2, movers=150, means=means)
    (_, new, shares), old, posterior = case.step(), case.laws, case.posterior()

    def best(make, size):
        def loss(x):
            return -(posterior * case.joint(*make(x))).sum()

        return make(minimize(loss, np.zeros(size), method="BFGS").x)

    def with_means(x):
        change = x[:16].reshape(4, 2, 2, 1)[:channels]
        if means != "free":
            slopes = np.array([1, 1, 0.8, 0.4])[:channels, None, None, None]
            time = x[4:12].reshape(4, 2, 1, 1)[:channels] * (means == "parallel")
            change = slopes * change[0] + time
        shifts = np.outer(x[16:], [0, 1]) * (channels == 4)
        return replace(old, mean=old.mean + change, shifts=old.shifts + shifts), case.shares

    def with_spreads(x):
        odds = np.exp(np.stack([x[:4], -x[:4]], axis=1)).reshape(2, 2, 2)
        sd = np.exp(x[4:]).reshape(old.sd.shape)
        return replace(found, sd=sd), odds / odds.sum(axis=2, keepdims=True)

    found, _ = best(with_means, 18)
    if channels == 4:
        found, _ = best(lambda x: (replace(found, link=x[0]), case.shares), 1)
    found, found_shares = best(with_spreads, 4 + old.sd.size)
    # BFGS with finite differences stops within about 1e-6.
    for name in ("mean", "shifts", "link", "sd"):
        np.testing.assert_allclose(getattr(new, name), getattr(found, name), atol=2e-5)
    np.testing.assert_allclose(shares, found_shares, atol=2e-5)


@given(
    SEEDS,
    st.sampled_from([(2, 1), (2, 2), (4, 1)]),
    st.sampled_from(["free", "parallel", "equal"]),
    st.sampled_from(["free", "equal"]),
    st.integers(8, 300),
)
def test_the_likelihood_never_falls(seed, shape, means, variances, movers):
    """With as few as eight movers, cells are empty and variances reach their floor."""
    case = Case(seed, shape[0], movers=movers, normals=shape[1], means=means, variances=variances)
    vector, levels = case.problem.start, []
    for _ in range(30):
        level, vector = case.problem.step(vector)
        levels.append(level)
    run = climb(case.problem.step, case.problem.start, 1e-6, 300)
    # Rounding, and the floor of 1e-10 under each share.
    assert np.diff(levels).min() > -1e-7
    assert np.diff(run.trace).min() > -1e-7
    literal = case.joint(*case.space.laws(case.problem.mixture(run.parameters)))
    assert run.log_likelihood == pytest.approx(logsumexp(literal, 1).sum(), rel=1e-9, abs=1e-7)


def test_acceleration_beats_plain_steps_and_says_when_it_ran_out():
    problem = Case(3, movers=3000).problem
    run, vector = climb(problem.step, problem.start, 1e-7, 10_000), problem.start
    for _ in range(run.iterations):
        level, vector = problem.step(vector)
    assert run.converged
    assert run.log_likelihood > level
    assert not climb(problem.step, problem.start, 1e-7, 10).converged
    with pytest.raises(NumericalError, match="not finite"):
        climb(lambda vector: (np.nan, vector), problem.start, 1e-7, 10)


def test_the_search_goes_on_until_three_finalists_agree_or_its_budget_is_spent():
    def restart(best, round, rank):
        level = min(best[rank] + 30, 100)
        return Start(level, level, 1, True)

    starts = [Start(-30 * i, -30 * i, 1, True) for i in range(20)]
    found = explore(starts, restart, 1_000, Threads(), lambda *_: None)
    assert [start.log_likelihood for start in found[:4]] == [100, 100, 100, 90]
    assert [start.restarted for start in found] == [True] * 10 + [False] * 10
    assert finalists(found, band=40) == [0, 1, 2, 3, 4]
    assert explore(starts, restart, 15, Threads(), lambda *_: None)[0].log_likelihood == 60


def test_connectedness_is_the_spectral_gap_of_the_worst_type():
    ring = np.roll(np.eye(6), 1, axis=0)
    assert connectedness(np.dstack([np.ones((6, 6)), ring])) == pytest.approx(1 - np.cos(np.pi / 3))
    assert connectedness(np.dstack([np.ones((6, 6)), np.eye(6)])) == pytest.approx(0)


@given(SEEDS, st.integers(1, 5), st.integers(1, 5))
def test_the_projection_is_weighted_least_squares(seed, types, classes):
    share, mean, variance = np.random.default_rng(seed).uniform(0.1, 1, (3, types, classes))
    fit, weight = project(share, mean, variance), share.ravel() / share.sum()
    dummies = np.repeat(np.eye(types), classes, axis=0), np.tile(np.eye(classes), (types, 1))
    root = np.sqrt(weight)
    beta = np.linalg.lstsq(np.hstack(dummies) * root[:, None], mean.ravel() * root, rcond=None)[0]
    worker, firm = dummies[0] @ beta[:types], dummies[1] @ beta[types:]
    moments = (
        np.cov([firm, worker, mean.ravel()], aweights=weight, ddof=0) if weight.size > 1 else 0
    )
    moments = moments + np.zeros((3, 3))
    np.testing.assert_allclose(fit.components.estimate, moments[np.triu_indices(2)], atol=1e-12)
    assert fit.var_outcome == pytest.approx(moments[2, 2] + weight @ variance.ravel())
    assert sum(row.share or 0 for row in fit.rows("", with_match=True)[1:]) == pytest.approx(1)
