"""The random-effects estimator as the paper states it: a loop over all pairs of workers."""

from itertools import groupby, pairwise, permutations, product
from typing import NamedTuple

import numpy as np
from scipy.stats import truncnorm


class Move(NamedTuple):
    worker: int
    firms: tuple
    outcomes: tuple
    rows: tuple
    elapsed: float


def events(frame):
    """Moves, and each stayer's firm, mean outcome and rows."""
    moves, stayers = [], []
    for worker, career in frame.sort_values("period").groupby("worker"):
        runs = groupby(
            zip(career.firm, career.outcome, career.period, strict=True), lambda row: row[0]
        )
        spells = [(firm, *list(zip(*run, strict=True))[1:]) for firm, run in runs]
        if len(spells) == 1:
            stayers.append((spells[0][0], np.mean(spells[0][1]), len(career)))
        shared = [
            len(y) / (1 if i in (0, len(spells) - 1) else 2) for i, (_, y, _) in enumerate(spells)
        ]
        for (old, new), rows in zip(pairwise(spells), pairwise(shared), strict=True):
            outcomes = np.mean(old[1]), np.mean(new[1])
            elapsed = np.mean(new[2]) - np.mean(old[2])
            moves.append(Move(worker, (old[0], new[0]), outcomes, rows, elapsed))
    return moves, stayers


def without_growth(moves, of, effects):
    """Regresses each move's change on its length and a constant, beside the class effects."""
    classes = np.eye(len(set(of.values())))
    steps = np.array([classes[of[m.firms[1]]] - classes[of[m.firms[0]]] for m in moves])
    change = np.array([m.outcomes[1] - m.outcomes[0] for m in moves])
    if effects is not None:
        change, steps = change - steps @ effects, 0 * steps
    terms = np.array([(m.elapsed, 1) for m in moves])
    growth = terms @ np.linalg.lstsq(np.hstack([terms, steps]), change, rcond=None)[0][:2]
    return [
        m._replace(outcomes=(m.outcomes[0] + g / 2, m.outcomes[1] - g / 2))
        for m, g in zip(moves, growth, strict=True)
    ]


class Literal:
    """`of` maps a firm to its class, from zero. `effects` replaces the estimated class effects."""

    def __init__(self, frame, of, by_event=False, by_class=None, effects=None, equal=False):
        self.of, count = of, len(set(of.values()))
        given, stayers = events(frame)
        self.moves = moves = without_growth(given, of, effects)
        cells = sorted({(of[m.firms[0]], of[m.firms[1]]) for m in moves})
        cell = [cells.index((of[m.firms[0]], of[m.firms[1]])) for m in moves]

        # One row for each spell: its worker's group, its firm, outcome and weight.
        spells = [
            (cell[i], m.firms[t], m.outcomes[t], 0.5 if by_event else m.rows[t])
            for i, m in enumerate(moves)
            for t in (0, 1)
        ] + [(len(cells) + of[firm], firm, y, 1 if by_event else n) for firm, y, n in stayers]
        group, self.firm, y, self.weight = map(np.array, zip(*spells, strict=True))
        k = np.array([of[firm] for firm in self.firm])
        groups, classes = np.eye(len(cells) + count)[group], np.eye(count)[k]
        if effects is None:
            effects = np.linalg.lstsq(np.hstack([groups, classes]), y, rcond=None)[0][-count:]
        self.effects = effects
        alpha = groups @ np.linalg.lstsq(groups, y - effects[k], rcond=None)[0]
        residual = y - alpha - effects[k]
        of_moves, of_stayers = residual[: 2 * len(moves)].reshape(-1, 2), residual[2 * len(moves) :]

        by_class = count >= 3 if by_class is None else by_class
        key = of.get if by_class else lambda firm: firm
        mover_terms, stayer_terms = [[] for _ in range(count)], [[] for _ in range(count)]
        self.by_firm = {firm: np.zeros(2) for firm in of}
        for firm, p in product(of, (0, 1)):
            here = [
                i
                for i, m in enumerate(moves)
                if m.firms[p] == firm and key(m.firms[0]) != key(m.firms[1])
            ]
            own_first = [p, 1 - p]
            of_pairs = [
                np.outer(of_moves[i, own_first], of_moves[j, own_first]).ravel()
                for i, j in permutations(here, 2)
                if moves[i].worker != moves[j].worker
                and key(moves[i].firms[1 - p]) != key(moves[j].firms[1 - p])
            ]
            with_stayers = [
                own * of_moves[i, own_first]
                for i in here
                for stayer, own in zip(stayers, of_stayers, strict=True)
                if stayer[0] == firm
            ]
            for terms, found in ((mover_terms, of_pairs), (stayer_terms, with_stayers)):
                terms[of[firm]] += [(x, 1 if equal else len(here) / len(found)) for x in found]
            for x in of_pairs:
                weight = 1 if equal else len(here) / len(of_pairs)
                self.by_firm[firm] += weight * np.array([1, x @ [1, -1, -1, 1]])

        def means(by_class):
            pooled = [term for terms in by_class for term in terms]
            samples = [list(zip(*(terms or pooled), strict=True)) for terms in by_class]
            return np.array([np.average(x, axis=0, weights=w) for x, w in samples])

        same, cross, _, other = means(mover_terms).T
        self.variance, with_movers = same - 2 * cross + other, cross - other
        with_stayers = means(
            [
                [(own - away - self.variance[c], w) for (own, away), w in terms]
                for c, terms in enumerate(stayer_terms)
            ]
        )

        moments = np.cov(effects[k], alpha, aweights=self.weight, ddof=0)
        covariance = np.where(group < len(cells), with_movers[k], with_stayers[k])
        self.parts = {
            ("var_firm", "between"): moments[0, 0],
            ("var_firm", "within"): np.average(self.variance[k], weights=self.weight),
            ("cov_worker_firm", "between"): moments[0, 1],
            ("cov_worker_firm", "within"): np.average(covariance, weights=self.weight),
        }
        seen = [y for m in given for y in m.outcomes] + [y for _, y, _ in stayers]
        self.var_outcome = (
            float(np.cov(seen, aweights=self.weight, ddof=0))
            if by_event
            else frame.outcome.var(ddof=0)
        )

    def prior(self):
        """Each class's variance, given a normal law for them all and that none is negative."""
        pairs, products = np.transpose(list(self.by_firm.values()))
        pooled = products.sum() / pairs.sum()
        noise = np.sum((products - pooled * pairs) ** 2) / pairs.sum() ** 2
        share = np.bincount([self.of[firm] for firm in self.by_firm], pairs) / pairs.sum()
        spread = max(share @ (self.variance - pooled) ** 2 - ((share > 0).sum() - 1) * noise, 1e-99)
        precision = 1 / spread + share / noise
        mean = (pooled / spread + self.variance * share / noise) / precision
        error = np.sqrt(1 / precision + noise)
        return truncnorm.mean(-mean / error, np.inf, mean, error)

    def posterior(self):
        """The posterior means by firm, and the posterior mean of var_firm, by dense algebra."""
        firms = sorted(self.of)
        k = np.array([self.of[firm] for firm in firms])
        before, after = (
            np.eye(len(firms))[[firms.index(m.firms[t]) for m in self.moves]] for t in (0, 1)
        )
        surprise = (
            np.array([m.outcomes[1] - m.outcomes[0] for m in self.moves])
            - (after - before) @ self.effects[k]
        )
        prior = np.maximum(self.prior(), 1e-8 * self.var_outcome)
        both = (before + after) @ np.eye(len(prior))[k]
        errors = np.linalg.lstsq(both, surprise**2 - both @ prior, rcond=None)[0]
        weighted = (after - before).T / (both @ np.maximum(errors, 1e-4 * self.var_outcome))
        covariance = np.linalg.inv(weighted @ (after - before) + np.diag(1 / prior[k]))
        mean = self.effects[k] + covariance @ weighted @ surprise
        share = (
            np.array([self.weight[self.firm == firm].sum() for firm in firms]) / self.weight.sum()
        )
        form = np.diag(share) - np.outer(share, share)
        return mean - share @ mean, mean @ form @ mean + np.trace(form @ covariance)
