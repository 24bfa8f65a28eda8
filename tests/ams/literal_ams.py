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
