"""The model of lpr one period at a time. Nothing here shares code with the product.

A career is a list of (firm, cell, wage), one for each period. A firm or a wage may be None.
"""

from collections import Counter
from math import log, pi
from types import SimpleNamespace

import numpy as np
import pandas as pd


def by_type(careers, traits, class_of, model):
    """(workers, types) equation 1. `model` has arrays [cell, type, ...], non-employment last."""
    firms_in = Counter(class_of.values())
    types, out = model.mean.shape[1:]
    found = np.zeros((len(careers), types))
    for i, career in enumerate(careers):
        states = [out if firm is None else class_of[firm] for firm, _, _ in career]
        for k in range(types):
            total = log(model.type_shares[traits[i], k])
            total += log(model.initial[career[0][1], k, states[0]] / firms_in.get(states[0], 1))
            for t, (firm, cell, wage) in enumerate(career):
                if wage is not None:
                    mean, sd = model.mean[cell, k, states[t]], model.sd[cell, k, states[t]]
                    total -= log(2 * pi * sd**2) / 2 + (wage - mean) ** 2 / (2 * sd**2)
                if t + 1 == len(career):
                    break
                rates = model.rates[cell, k, states[t]]
                if career[t + 1][0] == firm:
                    total += log(rates[-1])
                else:
                    total += log(rates[states[t + 1]] / firms_in.get(states[t + 1], 1))
            found[i, k] = total
    return found


def log_likelihood(careers, traits, class_of, firm_traits, model):
    total = np.logaddexp.reduce(by_type(careers, traits, class_of, model), axis=1).sum()
    for firm, own in class_of.items():
        alike = [class_of[other] for other in class_of if firm_traits[other] == firm_traits[firm]]
        total += log(np.mean(np.equal(alike, own)) / np.mean(np.equal([*class_of.values()], own)))
    return total


def ladder_rates(value, share, offer, layoff):
    """(types, classes, classes + 2) equations 11 and 12, then layoffs and stays."""
    types, classes = value.shape
    rates = np.zeros((types, classes, classes + 2))
    for k, old, new in np.ndindex(types, classes, classes):
        rates[k, old, new] = offer[k] * share[new] * value[k, new] / (value[k, old] + value[k, new])
    rates[..., -2] = layoff
    rates[..., -1] = 1 - rates.sum(axis=-1)
    return rates


def draw_panel(seed, workers, firms_each, periods, mean, sd, rates, first):
    """A frame with the true type and class. Firm j is in class j // firms_each."""
    rng = np.random.default_rng(seed)
    types, out = mean.shape
    kind = rng.integers(types, size=workers)

    def choose(chances):
        return (rng.random((workers, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)

    state, place, frames = choose(first[kind]), rng.integers(firms_each, size=workers), []
    for period in range(periods):
        at = (kind, np.minimum(state, out - 1))
        frame = {
            "worker": np.arange(workers),
            "firm": pd.Series(state * firms_each + place, dtype="Int64").mask(state == out),
            "period": period,
            "outcome": np.where(state < out, rng.normal(mean[at], sd[at]), np.nan),
            "kind": kind,
            "state": state,
        }
        frames.append(pd.DataFrame(frame))
        event = choose(rates[kind, state])
        other = (place + rng.integers(1, firms_each, size=workers)) % firms_each
        fresh = np.where(event == state, other, rng.integers(firms_each, size=workers))
        place, state = np.where(event > out, place, fresh), np.where(event > out, state, event)
    return pd.concat(frames, ignore_index=True)


def grid(fit, table, column, *keys):
    """A column as an array, with an axis for each key. NULL keys come last."""
    rows = fit[table].order(", ".join(keys)).select(column, *keys).fetchall()
    shape = [len({row[i + 1] for row in rows}) for i in range(len(keys))]
    return np.array([row[0] for row in rows], float).reshape(shape)


def stored_model(fit):
    """The model, from the result tables alone."""
    keys = ("cell", "worker_type", "firm_class")
    moves = grid(fit, "transitions", "probability", *keys[:2], "from_class", "to_class")
    cells, types, classes, _ = moves.shape
    rates = np.zeros((cells, types, classes + 1, classes + 2))
    rates[:, :, :-1, :-2] = moves
    rates[:, :, :-1, -2] = grid(fit, "mobility", "layoff_rate", *keys)
    rates[:, :, -1, :-2] = grid(fit, "mobility", "job_finding_rate", *keys)
    rates[..., -1] = 1 - rates.sum(axis=-1)
    return SimpleNamespace(
        type_shares=grid(fit, "worker_trait_shares", "share", "traits", "worker_type"),
        initial=grid(fit, "initial_states", "probability", *keys),
        mean=grid(fit, "wages", "mean", *keys),
        sd=grid(fit, "wages", "sd", *keys),
        rates=rates,
    )


def steady_state(rates):
    """(types, states) from rates of shape (types, states, states + 1)."""
    chain = rates[..., :-1] + rates[..., -1:] * np.eye(rates.shape[1])
    return np.linalg.matrix_power(chain, 2**14)[:, 0]
