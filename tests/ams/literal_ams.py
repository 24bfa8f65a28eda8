"""The model of `ams` written out period by period. Nothing here shares code with the product.

A career is a list with, for each period, None out of work or else (firm, outcome).
"""

import itertools
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
from scipy.special import gammaln, logsumexp


def frame_of(careers):
    rows = [
        (worker, job[0], period, job[1])
        for worker, career in enumerate(careers)
        for period, job in enumerate(career)
        if job
    ]
    return pd.DataFrame(rows, columns=["worker", "firm", "period", "outcome"])


def events(careers, worker_type, firm_class, match_type):
    """Every categorical draw that the model makes, as (worker, which chance, its outcome)."""
    for worker, career in enumerate(careers):
        own = worker_type[worker]
        firms = [job and job[0] for job in career]
        classes = ["out" if firm is None else firm_class[firm] for firm in firms]
        yield worker, ("type",), own
        yield worker, ("entry", own), classes[0]
        for firm in set(firms) - {None}:
            yield worker, ("match", own, firm_class[firm]), match_type[worker, firm]
        for t, firm in enumerate(firms[:-1]):
            state = () if firm is None else (classes[t], match_type[worker, firm])
            yield worker, ("separation", own, *state), firms[t + 1] != firm
            if firms[t + 1] != firm:
                yield worker, ("destination" if state else "hire", own, *state), classes[t + 1]


def log_choices(careers, firm_class):
    """By worker: the log chance of each spell's firm within its class, in proportion to hires."""
    spells = [
        [
            firm
            for firm, _ in itertools.groupby(job and job[0] for job in career)
            if firm is not None
        ]
        for career in careers
    ]
    hires = Counter(itertools.chain(*spells))
    by_class = Counter(firm_class[firm] for firm in itertools.chain(*spells))
    return [sum(np.log(hires[f] / by_class[firm_class[f]]) for f in own) for own in spells]


def exact_posterior(careers, shape, complete, control=None):
    """Every labelling's posterior chance, and the mean given it of the error variance and slope.

    The chances are integrated out in closed form, effects and slope by normal algebra, and the
    error variance on a grid. `control` is (values by row, AKM's coefficient), which sets the scale.
    """
    types, classes, match_types = shape
    frame = frame_of(careers)
    pairs = sorted(set(zip(frame.worker, frame.firm, strict=True)))
    firms, y = frame.firm.max() + 1, frame.outcome.to_numpy()
    x = np.empty((len(y), 0))
    if control:
        x, y = (control[0] - control[0].mean())[:, None], y - control[0] * control[1]
    scale, y = y.std(), (y - y.mean()) / y.std()
    sizes = {
        "type": types, "class": classes, "entry": classes + 1, "match": match_types,
        "separation": 2, "destination": classes + 1, "hire": classes,
    }  # fmt: skip
    variance = np.geomspace(1e-4, 1e2, 120)
    # The prior of one observation with the square 0.01, on a grid that is even in logs.
    prior = -0.5 * np.log(variance) - 0.005 / variance
    labellings, logs, means = [], [], []
    for labels in itertools.product(
        itertools.product(range(types), repeat=len(careers)),
        itertools.product(range(classes), repeat=firms),
        itertools.product(range(match_types), repeat=len(pairs)),
    ):
        worker_type, firm_class, match_type = *labels[:2], dict(zip(pairs, labels[2], strict=True))
        counts = defaultdict(Counter, {("class",): Counter(firm_class)})
        for _, chance, outcome in events(careers, worker_type, firm_class, match_type):
            if complete or chance[0] != "entry":
                counts[chance][outcome] += 1
        log = sum(log_choices(careers, firm_class)) if complete else 0.0
        for chance, seen in counts.items():
            weight, n = 1 / sizes[chance[0]], np.array(list(seen.values()))
            log += (gammaln(n + weight) - gammaln(weight)).sum() - gammaln(n.sum() + 1)
        by_row = [
            np.array(worker_type)[frame.worker.to_numpy()],
            np.array(firm_class)[frame.firm.to_numpy()],
            np.array([match_type[p] for p in zip(frame.worker, frame.firm, strict=True)]),
        ]
        values, vectors = np.linalg.eigh(sum(1.0 * (own[:, None] == own) for own in by_row))
        inverse, turned, slope = 1 / (values + variance[:, None]), vectors.T @ y, 0 * variance
        wage = prior + 0.5 * np.log(inverse).sum(axis=1) - 0.5 * inverse @ turned**2
        if control:
            column = vectors.T @ x[:, 0]
            information = inverse @ column**2
            slope = inverse @ (column * turned) / information
            wage += 0.5 * slope**2 * information - 0.5 * np.log(information)
        weights = np.exp(wage - logsumexp(wage))
        labellings.append(np.concatenate(labels))
        logs.append(log + logsumexp(wage))
        means.append([weights @ np.log(variance), scale * weights @ slope])
    return np.array(labellings), np.exp(logs - logsumexp(logs)), np.array(means)


def endogenous_panel(seed, workers, firms, periods=6):
    """Three worker types, three classes and two match types. A bad match ends sooner and leads
    down the ladder. Pay also rises by 0.5 with the control x, which is higher at better firms."""
    rng = np.random.default_rng(seed)
    skill, pay, quality = [1.4, 2.0, 2.7], [-0.25, 0.0, 0.25], [-0.16, 0.16]
    rows = []
    for worker in range(workers):
        own, firm, matches = rng.choice(3, p=[0.3, 0.45, 0.25]), None, {}
        for period in range(periods):
            good = firm is not None and matches[firm]
            if firm is None or rng.random() < (0.1 if good else 0.35):
                tilt = 0.3 * (own - 1) + (0 if firm is None else 1.5 if good else -0.7)
                odds = np.exp(tilt * np.arange(3))
                joined = 3 * rng.integers(firms // 3) + rng.choice(3, p=odds / odds.sum())
                firm = None if rng.random() < (0.3 if firm is None else 0.15) else joined
                matches.setdefault(firm, int(rng.random() < 0.5))
            if firm is not None:
                x = rng.normal(0.2 * (firm % 3), 0.3)
                effects = skill[own], pay[firm % 3], quality[matches[firm]]
                outcome = sum(effects) + 0.5 * x + rng.normal(0, 0.1)
                labels = own + 1, firm % 3 + 1, matches[firm] + 1
                rows.append((worker, firm, 2000 + period, outcome, x, *effects, *labels))
    columns = "worker firm period outcome x skill pay quality true_type true_class true_match"
    return pd.DataFrame(rows, columns=columns.split())


def ranks(count):
    return np.linspace(-1, 1, count) / (np.linspace(-1, 1, count).std() or 1)


def weighted_prior_draws(careers, shape, complete, labellings, repeats, rng):
    """Labels from the prior of the continuous model, the likelihood of each, and means given them.

    Given the labels, five groups of parameters are independent. Each is integrated out by itself,
    over `repeats` draws from its prior.
    """
    frame, count = frame_of(careers), labellings * repeats
    pairs, every = sorted(set(zip(frame.worker, frame.firm, strict=True))), np.arange(count)
    sizes, labels = (len(careers), frame.firm.max() + 1, len(pairs)), []
    for members, kinds in zip(sizes, shape, strict=True):
        shares = rng.dirichlet(np.full(kinds, 5 + 0.03 * members / kinds), labellings).cumsum(
            axis=1
        )
        own = (rng.random((labellings, members, 1)) > shares[:, None, :-1]).sum(axis=2)
        labels.append(own.repeat(repeats, axis=0))
    skill, pay, quality = (ranks(kinds)[own] for kinds, own in zip(shape, labels, strict=True))
    leave, lose = rng.normal(0, [3, 3, 1, 1, 1, 1], (2, count, 6))
    climb = rng.normal(0, [3, 3, 1, 1, 1, 1, 1], (count, 7))
    class_size, taste_sd = rng.gamma(5, size=(count, shape[1])), rng.uniform(0, 3, count)
    spells = [f for c in careers for f, _ in itertools.groupby(job and job[0] for job in c)]
    size = rng.exponential([spells.count(firm) for firm in range(sizes[1])], (count, sizes[1]))
    taste = rng.normal(size=size.shape) * taste_sd[:, None]
    of_leave, of_lose, of_climb, of_taste = np.zeros((4, count))

    def chance(odds, happens):
        return -np.logaddexp(0, -odds if happens else odds)

    def hire(worker, firm, tilt):
        if firm is not None:
            odds, own = np.log(class_size) + np.outer(tilt, ranks(shape[1])), labels[1][:, firm]
            of_climb[:] += odds[every, own] - np.log(np.exp(odds).sum(axis=1))
            weight = size * np.exp(taste * skill[:, [worker]]) * (labels[1] == own[:, None])
            of_taste[:] += complete * np.log(weight[:, firm] / weight.sum(axis=1))

    for worker, career in enumerate(careers):
        firms, own = [job and job[0] for job in career], skill[:, worker]
        if complete:
            of_lose += chance(lose[:, 1] + lose[:, 5] * own, firms[0] is None)
            hire(worker, firms[0], climb[:, 1] + climb[:, 6] * own)
        for old, new in itertools.pairwise(firms):
            if old is None:
                of_leave += chance(leave[:, 1] + leave[:, 5] * own, new is not None)
                hire(worker, new, climb[:, 0] + climb[:, 5] * own)
                continue
            state = np.column_stack([own, pay[:, old], quality[:, pairs.index((worker, old))]])
            leaving, losing, tilt = ((b[:, 2:5] * state).sum(axis=1) for b in (leave, lose, climb))
            of_leave += chance(leave[:, 0] + leaving, new != old)
            if new != old:
                of_lose += chance(lose[:, 0] + losing, new is None)
                hire(worker, new, tilt)

    spreads = rng.uniform(0, [1.5 / shape[0], 1.5 / shape[1], 1.5], (count, 3))
    # The error variance is drawn evenly in logs, and weighted by its prior.
    variance = np.exp(rng.uniform(np.log(1e-3), np.log(30), count))
    covariance = variance[:, None, None] * np.eye(len(frame))
    matches = [pairs.index(pair) for pair in zip(frame.worker, frame.firm, strict=True)]
    for i, unit in enumerate(map(np.array, (frame.worker, frame.firm, matches))):
        bends = np.diff(np.eye(shape[i]), 2, axis=0) * shape[i] / (0.3, 0.15, 0.075)[i]
        of_types, own = np.linalg.inv(np.eye(shape[i]) + bends.T @ bends), labels[i][:, unit]
        covariance += of_types[own[:, :, None], own[:, None]]
        covariance += spreads[:, i, None, None] ** 2 * (unit[:, None] == unit)
    y = ((frame.outcome - frame.outcome.mean()) / frame.outcome.std(ddof=0)).to_numpy()
    squares = np.linalg.solve(covariance, y[:, None])[..., 0] @ y + 0.01 / variance
    of_pay = -(np.linalg.slogdet(covariance)[1] + squares + np.log(variance)) / 2
    groups = [
        (of_pay, [np.log(variance), spreads]),
        (of_leave, [leave, leave**2]),
        (of_lose, [lose, lose**2]),
        (of_climb, [climb, climb**2, class_size]),
        *[(of_taste, [taste_sd, abs(taste), size])] * complete,
    ]
    likelihood, means = 1, []
    for log, numbers in groups:
        weights = np.exp(log).reshape(labellings, repeats, 1)
        values = np.column_stack(numbers).reshape(labellings, repeats, -1)
        means.append((weights * values).sum(axis=1) / weights.sum(axis=1))
        likelihood = likelihood * weights.mean(axis=(1, 2))
    return np.hstack(labels)[::repeats], np.hstack(means), likelihood


def segregated_panel(seed, workers, firms):
    """Normal effects, and mobility that ignores matches. Good workers gather at certain firms,
    which pay only a little better than others."""
    rng = np.random.default_rng(seed)
    pay, skill = rng.normal(size=firms), rng.normal(size=workers)
    pay = 0.14 * pay[np.argsort(0.3 * pay + 0.95 * rng.normal(size=firms))]
    firm, quality, frames = np.zeros(workers, int), np.zeros(workers), []
    for period in range(6):
        offer = (
            (0.6 * skill + 0.8 * rng.normal(size=workers)).argsort().argsort() * firms // workers
        )
        moves = (period == 0) | (rng.random(workers) < 0.15) & (offer != firm)
        firm = np.where(moves, offer, firm)
        quality = np.where(moves, rng.normal(0, 0.08, workers), quality)
        effects = {"skill": 0.3 * skill, "pay": pay[firm], "quality": quality}
        outcome = sum(effects.values()) + rng.normal(0, 0.13, workers)
        rows = {"worker": range(workers), "firm": firm, "period": period, "outcome": outcome}
        frames.append(pd.DataFrame(rows | effects))
    return pd.concat(frames, ignore_index=True)
