"""The sampler of `ams` against enumeration, and its parts against literal versions."""

import itertools

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from literal_ams import events, exact_posterior, frame_of, log_choices
from scipy.signal import lfilter
from scipy.special import logsumexp
from scipy.stats import norm
from twoway_sql.udfs.ams import problem as pieces
from twoway_sql.udfs.ams import sampler, singles
from twoway_sql.udfs.ams.careers import FIRM, WORKER, follow
from twoway_sql.udfs.ams.chain import Chain
from twoway_sql.udfs.ams.colouring import colour_firms
from twoway_sql.udfs.ams.diagnostics import summarize
from twoway_sql.udfs.ams.moments import parts, row_terms
from twoway_sql.udfs.ams.parameters import Model
from twoway_sql.udfs.ams.posterior import Posterior
from twoway_sql.udfs.ams.problem import Problem
from twoway_sql.udfs.ams.record import Record, Schedule
from twoway_sql.udfs.ams.start import starting_labels
from twoway_sql.udfs.ams.steady_state import steady_state
from twoway_sql.udfs.ams.wages import fit_akm, standardize
from twoway_sql.udfs.jit import Threads

# A return to a firm, direct moves, a gap, a late start and an early end. Firms 0 and 2 share a
# colour.
TINY = [
    [(0, 0.1), (1, 0.9), (0, 0.5), (0, -0.3)],
    [None, (1, 1.2), (2, 0.2), None],
    [(2, -0.6), None, None, (2, 0.3)],
]


def prepare(careers, model, controls=(), **options):
    frame = frame_of(careers)
    followed = follow(*(frame[c].to_numpy(np.int32) for c in ("worker", "firm", "period")))
    values = np.column_stack([*controls, frame.outcome])
    wages = standardize(followed, values, fit_akm(followed, values, Threads()))
    return Problem(model, followed, wages, **options)


def started(problem, seed=0):
    return Chain(problem, seed, 0, starting_labels(problem, seed, 0))


def own_labels(chain):
    """By the test's firm numbers, and with match types by (worker, firm)."""
    careers, (worker_type, firm_class, match_type) = chain.problem.careers, chain.labels
    firms = np.argsort(careers.firm_number)[careers.records[:, FIRM]]
    pairs = zip(careers.records[:, WORKER].tolist(), firms.tolist(), strict=True)
    by_pair = dict(sorted(zip(pairs, match_type.tolist(), strict=True)))
    return worker_type.tolist(), firm_class[careers.firm_number].tolist(), by_pair


def random_careers(seed, workers=12, firms=4, periods=5):
    """The first worker visits every firm, which connects them."""
    rng = np.random.default_rng(seed)
    careers = [[(t % firms, rng.normal()) for t in range(periods)]]
    while len(careers) < workers:
        places = np.repeat(rng.integers(-1, firms, periods), rng.integers(1, 3, periods))[:periods]
        if len(set(places) - {-1}) in (1, 2):
            careers.append([None if f < 0 else (int(f), rng.normal()) for f in places])
    return careers


def largest_error(shape, complete, sweeps, with_control=False):
    """In Monte Carlo errors, over which pairs share a label, the error variance and a slope."""
    x = np.array([0.3, -1, 0.8, 0.1, 0.5, -0.2, 1.1, 0.4])
    problem = prepare(TINY, Model(*shape, complete), [x] * with_control)
    akm = problem.wages.akm.coefficients
    labellings, chances, means = exact_posterior(
        TINY, shape, complete, (x, akm[0]) if with_control else None
    )
    chain, drawn, numbers = started(problem), [], []
    for _ in range(sweeps):
        chain.sweep()
        worker_type, firm_class, match_type = own_labels(chain)
        drawn.append([*worker_type, *firm_class, *match_type.values()])
        slope = parts(chain)[1][0] - akm[0] if with_control else 0
        numbers.append([np.log(chain.parameters.variance), slope])

    def features(labels, numbers):
        """No label means anything by itself. Products of pairs test the joint law."""
        pairs = [itertools.combinations(own, 2) for own in (range(3), range(3, 6), range(6, 11))]
        same = [labels[:, i] == labels[:, j] for i, j in itertools.chain(*pairs)]
        joint = [a & b for a in same[:3] for b in same[3:6]]
        return np.column_stack([*same, *joint, numbers])

    found = [summarize(draws[None, 100:]) for draws in features(np.array(drawn), numbers).T]
    exact = chances @ features(labellings, means)
    errors = [(s.estimate - e, s.mc_error) for s, e in zip(found, exact, strict=True) if s.mc_error]
    print(f"{len(errors)} features, largest gap {max(abs(gap) for gap, _ in errors):.4f}")
    return max(abs(gap) / error for gap, error in errors)


# The largest of 26 standard normals exceeds 4 with a chance below 0.2%.
def test_frequencies_match_the_exact_posterior():
    assert largest_error((2, 2, 2), True, 4_000) < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "complete", "with_control"),
    [((2, 2, 2), True, False), ((2, 2, 2), False, False), ((2, 3, 2), True, True)],
)
def test_long_runs_match_the_exact_posterior(shape, complete, with_control):
    error = largest_error(shape, complete, 40_000, with_control)
    print(f"largest error {error:.2f}")
    assert error < 4


def log_chance(model, drawn, chance, outcome):
    name, *given = chance
    if name == "type":
        return drawn.log_types[outcome]
    if name == "match":
        return drawn.log_matches[(*given, outcome)]
    state = given[1] * model.match_types + given[2] if given[1:] else model.states
    row = drawn.log_next[given[0], state + (name == "entry")]
    if name == "separation":
        # The chance of leaving is a part of each destination's.
        return 0 if outcome else row[model.classes + 1]
    return row[model.classes if outcome == "out" else outcome]


@pytest.mark.parametrize("shape", [(3, 2, 2), (17, 3, 1), (2, 18, 2), (1, 2, 17)])
def test_each_workers_likelihood_is_the_sum_over_their_types(shape):
    careers, model = random_careers(sum(shape), workers=8), Model(*shape)
    careers[0][2:4] = [None, None]
    careers[1] = [(2, 0.3), (0, 0.1), (0, 0.2), (2, 1.0), (2, 0.4)]
    careers[2] = [(3, 0.3), (0, -0.1), None, None, None]
    x = np.random.default_rng(0).normal(5, 1, len(frame_of(careers)))
    chain = started(prepare(careers, model, [x]))
    chain.sweep()
    drawn, (_, firm_class, _), (effects, slope, _) = (
        chain.parameters,
        own_labels(chain),
        parts(chain),
    )
    skill, pay, quality = model.split(effects)
    sd = np.sqrt(drawn.variance) * chain.problem.wages.scale
    frame, expected = frame_of(careers).assign(x=x), log_choices(careers, firm_class)
    for worker, rows in frame.groupby("worker"):
        firms, net, logs = sorted(set(rows.firm)), (rows.outcome - slope[0] * rows.x).to_numpy(), []
        for own, *kinds in itertools.product(range(shape[0]), *[range(shape[2])] * len(firms)):
            kind = {(0, firm): q for firm, q in zip(firms, kinds, strict=True)}
            fitted = [skill[own] + pay[firm_class[f]] + quality[kind[0, f]] for f in rows.firm]
            chances = events([careers[worker]], [own], firm_class, kind)
            mobility = sum(log_chance(model, drawn, c, outcome) for _, c, outcome in chances)
            logs.append(mobility + norm.logpdf(net, fitted, sd).sum())
        expected[worker] += logsumexp(logs)
    terms, evidence = row_terms(chain)[0], np.empty(len(careers))
    chain.sweep(evidence)
    # Each match's log chance, some tens in size, is in single precision.
    assert evidence + terms == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("shape", [(20, 1, 1), (1, 20, 1), (1, 1, 20)])
def test_labels_past_the_first_block_are_drawn_by_their_shares(shape):
    """With equal effects and mobility, a label's posterior is its share."""
    ring = [[(i, np.sin(i)), ((i + 1) % 400, 0.0)] for i in range(400)]
    problem = prepare(ring, Model(*shape, False))
    chain, shares, kind = started(problem), np.arange(1, 21) / 210, shape.index(20)
    flat = {name: 0 * value for name, value in chain.parameters._asdict().items()}
    name = ("log_types", "log_classes", "log_matches")[kind]
    flat |= {"variance": np.array(1.0), name: flat[name] + np.log(shares)}
    chain.parameters, counts = chain.parameters._replace(**flat), np.zeros(20)
    for keys in np.random.default_rng(0).integers(2**64, size=(20, 4), dtype=np.uint64):
        chain.draw_labels(keys)
        counts += np.bincount(chain.labels[kind], minlength=20)
    # The 99.9th percentile of chi-squared with 19 degrees of freedom.
    assert ((counts - shares * counts.sum()) ** 2 / (shares * counts.sum())).sum() < 43.8


@given(st.integers(0, 10**6))
def test_transitions_are_counted_as_they_happen(seed):
    careers, model = random_careers(seed), Model(2, 3, 2)
    chain = started(prepare(careers, model), seed)
    chain.sweep()
    expected = np.zeros_like(chain.counts.transitions)
    for _, (name, *known), outcome in events(careers, *own_labels(chain)):
        if name in ("entry", "hire", "destination") or (name == "separation" and not outcome):
            state = 2 * known[1] + known[2] if known[1:] else 6 + (name == "entry")
            place = 4 if name == "separation" else 3 if outcome == "out" else outcome
            expected[known[0], state, place] += 1
    assert (chain.counts.transitions[..., :5] == expected[..., :5]).all()


@given(st.lists(st.tuples(st.integers(0, 14), st.integers(1, 14)), max_size=60))
def test_linked_firms_never_share_a_colour(links):
    origin, step = np.array(links, int).reshape(-1, 2).T
    colour = colour_firms(origin, (origin + step) % 15, 15)
    assert (colour[origin] != colour[(origin + step) % 15]).all()
    assert set(colour) == set(range(colour.max() + 1))


def test_the_parts_of_a_draw_are_those_of_the_rows():
    careers = random_careers(3, workers=40)
    frame = frame_of(careers)
    x = np.column_stack([1e3 + np.sin(frame.index), frame.period**2])
    chain = started(prepare(careers, Model(3, 2, 2), x.T))
    chain.sweep()
    effects, slopes, covariance = parts(chain)
    y, (worker_type, firm_class, match_type) = frame.outcome.to_numpy(), own_labels(chain)
    pairs = list(zip(frame.worker, frame.firm, strict=True))
    labels = [(worker_type[w], 3 + firm_class[f], 5 + match_type[w, f]) for w, f in pairs]
    ams = [x @ slopes, *effects[np.array(labels).T]]
    workers, firms = np.eye(40)[frame.worker], np.eye(4)[frame.firm]
    fit = np.linalg.lstsq(np.hstack([x, workers, firms[:, 1:]]), y, rcond=None)[0]
    akm = [x @ fit[:2], workers @ fit[2:42], firms[:, 1:] @ fit[42:]]
    akm.append(frame.assign(e=y - sum(akm)).groupby(["worker", "firm"]).e.transform("mean"))
    residual = y - sum(ams)
    # The solver stops at 1e-10, and the first control is a thousand times its spread.
    expected = np.cov([y, *akm, y - sum(akm), *ams, residual], ddof=0)
    assert covariance == pytest.approx(expected, abs=1e-8)
    assert [ams[2].mean(), ams[3].mean()] == pytest.approx([0, 0], abs=1e-12)
    wide = frame.assign(e=residual).pivot(index="worker", columns="period", values="e").to_numpy()
    for lag, found in enumerate(row_terms(chain)[1], 1):
        both = np.array([wide[:, lag:].ravel(), wide[:, :-lag].ravel()])
        assert found == pytest.approx(np.corrcoef(both[:, ~np.isnan(both.sum(axis=0))])[0, 1])


def test_the_steady_state_is_left_unchanged_by_a_period():
    model = Model(2, 3, 2)
    drawn = started(prepare(random_careers(4, workers=30), model)).parameters
    shares = steady_state(model, drawn)
    assert shares.sum(axis=1) == pytest.approx(np.exp(drawn.log_types))
    for own, before in enumerate(shares):
        chances, after = np.exp(drawn.log_next[own]), np.zeros(7)
        for state in range(7):
            after[state] += before[state] * chances[state, 4]
            after[6] += before[state] * chances[state, 3] * (state < 6)
            after[:6] += (
                before[state] * (chances[state, :3, None] * np.exp(drawn.log_matches[own])).ravel()
            )
        assert after == pytest.approx(before, rel=1e-9)


def test_records_do_not_depend_on_the_names_of_the_labels():
    model = Model(3, 3, 2)
    problem = prepare(random_careers(5, workers=60, firms=5), model)
    plain, renamed = started(problem), started(problem)
    pivot = [own.astype(np.intp) for own in plain.labels]
    types, classes, kinds = orders = [np.array(o) for o in ([1, 2, 0], [2, 0, 1], [1, 0])]
    renamed.relabel([np.argsort(o)[own] for o, own in zip(orders, plain.labels, strict=True)])
    drawn, states = plain.parameters, [*(2 * classes[:, None] + kinds).ravel(), 6, 7]
    renamed.parameters = drawn._replace(
        effects=drawn.effects[[*types, *(3 + classes), *(6 + kinds)]],
        log_types=drawn.log_types[types],
        log_classes=drawn.log_classes[classes],
        log_matches=drawn.log_matches[np.ix_(types, classes, kinds)],
        log_next=drawn.log_next[np.ix_(types, states, [*classes, 3, 4, 5])],
    )
    renamed.counts = renamed.count()
    records = [Record(chain, Schedule(1, 0, 1, 1)) for chain in (plain, renamed)]
    for record in records:
        record.advance(pivot)
    for name, values in records[0].arrays.items():
        # Likelihoods are summed over types in single precision, and here in another order.
        assert records[1].arrays[name] == pytest.approx(values, rel=1e-5, abs=1e-12), name


@pytest.mark.parametrize("continuous", [False, True])
def test_no_draw_depends_on_threads_or_pieces(monkeypatch, continuous):
    monkeypatch.setattr(sampler, "FEWEST_FOR_THREADS", 0)
    careers, states = random_careers(6, workers=200, firms=5), []
    for count, width, smallest in ((1, 1, 1000), (2, 1, 1000), (6, 3, 2)):
        monkeypatch.setattr(pieces, "SMALLEST_PIECE", smallest)
        threads = Threads(count)
        problem = prepare(careers, Model(3, 3, 2, True, continuous), threads=threads, width=width)
        run = sampler.Sampler(problem, Schedule(2, 5, 12, 3), seed=1)
        run.run(threads)
        threads.close()
        states.append(run.state())
    assert len(problem.worker_pieces) == 3
    np.testing.assert_equal(states[1], states[0])
    np.testing.assert_equal(states[2], states[0])


def test_waic_is_that_of_the_pointwise_likelihoods(monkeypatch):
    seen, keep = [], Record._likelihood
    monkeypatch.setattr(Record, "_likelihood", lambda s, x, i: (seen.append(x), keep(s, x, i)))
    run = sampler.Sampler(prepare(random_careers(7), Model(2, 2, 2)), Schedule(2, 3, 20, 3), 0)
    run.run(Threads())
    penalty = np.var(seen, axis=0, ddof=1).sum()
    waic, _, found = Posterior(run).waic()
    assert len(seen) == 14
    assert found == pytest.approx(penalty)
    assert waic == pytest.approx(-2 * (np.log(np.exp(seen).mean(axis=0)).sum() - penalty))


def test_firms_are_frozen_if_they_keep_classes_that_differ_between_chains():
    run = sampler.Sampler(prepare(TINY, Model(2, 2, 2)), Schedule(2, 0, 4, 1), 0)
    run.run(Threads())
    firms = np.argsort(run.problem.careers.firm_number)
    for record, times in zip(run.records, ([4, 4, 3], [0, 4, 1]), strict=True):
        record.arrays["firm"] = np.column_stack([times, np.subtract(4, times)])[firms]
    # The first firm has three of the eight rows.
    assert Posterior(run).frozen() == 3 / 8


def test_diagnostics_of_chains_whose_correlation_is_known():
    draws = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000)))
    found = summarize(draws)
    # Nine draws are worth one. The estimate of that has a relative error of about 3%.
    assert found.effective_draws == pytest.approx(draws.size / 9, rel=0.1)
    assert found.mc_error == pytest.approx(5 / draws.size**0.5, rel=0.05)
    assert found.r_hat < 1.01
    apart = summarize(draws + np.array([[0], [0], [0], [3]]))
    assert apart.r_hat > 1.2
    assert apart.effective_draws < 20
    assert summarize(draws[:1] + np.linspace(0, 5, 20_000)).r_hat > 1.2
    assert summarize(np.ones((2, 8))) == (1, *[None] * 6)
    assert summarize(np.full((2, 8), np.nan)).estimate is None
    # Equal means would hide from R-hat a chain that is too wide, and heavy tails one that is apart.
    assert summarize(draws * np.array([[1], [1], [1], [4]])).r_hat > 1.1
    heavy = np.random.default_rng(0).standard_cauchy(draws.shape)
    assert summarize(heavy + np.array([[0], [0], [0], [5]])).r_hat > 1.1
    assert 1e3 < summarize(np.repeat([[0.0], [1.0]], 8, axis=1)).r_hat < np.inf


def test_single_precision_functions():
    @numba.njit
    def apply(x, y):
        for row in range(len(x)):
            singles.store(x, row, singles.exp(singles.load(x, row)))
            singles.store(y, row, singles.log(singles.load(y, row)))

    x, y = (np.linspace(*ends, 16_000, dtype="f4").reshape(-1, 16) for ends in ((-79, 0), (1, 64)))
    expected = np.exp(x.astype(float)), np.log(y.astype(float))
    apply(x, y)
    # A few units in the last place.
    np.testing.assert_allclose(x, expected[0], rtol=5e-7)
    np.testing.assert_allclose(y, expected[1], atol=5e-7)
