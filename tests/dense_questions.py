"""The questions about effects by full matrices over rows, and a thin network to ask them of."""

import numpy as np
import pandas as pd
from dense import indicators, sample_rows


class Additive:
    """`alpha` and `psi` are matrices that take the matches' mean outcomes to the rows' effects."""

    def __init__(self, frame, weights=None, leave_out=True, min_rows=None):
        rows = sample_rows(frame, leave_out)
        if min_rows == 1:
            lone = frame.groupby("worker").firm.transform("size") == 1
            rows = pd.concat([rows, frame[lone & frame.firm.isin(rows.firm)]])
        self.rows = rows = rows.reset_index(drop=True)
        self.w = w = rows[weights].to_numpy() if weights else np.ones(len(rows))
        self.match = match = indicators(rows.groupby(["worker", "firm"]).ngroup())
        size, outcome = w @ match, rows.outcome.to_numpy()
        self.y = y = (w * outcome) @ match / size
        workers, firms = indicators(rows.worker), indicators(rows.firm)[:, 1:]
        design = np.hstack([workers, firms])
        solution = np.linalg.solve(design.T @ (w[:, None] * design), (design.T * w) @ match)
        self.alpha, self.psi = (
            workers @ solution[: workers.shape[1]],
            firms @ solution[workers.shape[1] :],
        )

        hat = (self.alpha + self.psi)[match.argmax(axis=0)]
        leverage, residual = np.diag(hat), y - hat @ y
        self.variances = {
            "plug_in": 0 * y,
            "homoskedastic": (size @ residual**2) / (1 - leverage).sum() / size,
        }
        if leave_out:
            stays = (rows.groupby("worker").firm.transform("nunique") == 1).to_numpy() @ match > 0
            within = (w * (outcome - match @ y) ** 2) @ match / np.maximum(match.sum(0) - 1, 1)
            of_movers = (y - size @ y / size.sum()) * residual / np.where(stays, 1, 1 - leverage)
            firm = rows.firm.to_numpy()[match.argmax(axis=0)]
            for lone in np.flatnonzero(stays & (match.sum(0) == 1)):
                within[lone] = (size * of_movers)[~stays & (firm == firm[lone])].mean()
            self.variances["leave_out"] = np.where(stays, within / size, of_movers)

    def covariance(self, left, right, weight, method):
        """Of two matrices that take the matches' outcomes to some items' values."""
        share = weight / weight.sum()
        form = (left - share @ left).T @ (share[:, None] * right)
        return self.y @ form @ self.y - np.diag(form) @ self.variances[method]

    def between(self, groups):
        """The components between the groups of the rows, by method and component."""
        members = indicators(groups).T * self.w
        size = members.sum(axis=1)
        alpha, psi = members @ self.alpha / size[:, None], members @ self.psi / size[:, None]
        pairs = {
            "var_worker": (alpha, alpha),
            "var_firm": (psi, psi),
            "cov_worker_firm": (alpha, psi),
        }
        return {
            (method, component): self.covariance(*pair, size, method)
            for method in self.variances
            for component, pair in pairs.items()
        }


def thin_network(seed=0, workers=1500, firms=250, periods=6, mobility=0.13):
    """Careers with true effects. Skilled workers and men sort into firms that pay more."""
    rng = np.random.default_rng(seed)
    pay, odds = rng.normal(0, 0.2, firms), rng.lognormal(0, 0.6, firms)
    skill, female = rng.normal(0, 0.3, workers), rng.random(workers) < 0.5
    chances = odds * np.exp(np.outer(8 * skill - 2 * female, pay))
    chances = np.cumsum(chances / chances.sum(axis=1, keepdims=True), axis=1)
    jobs = np.empty((workers, periods), int)
    for t in range(periods):
        offer = np.minimum((chances < rng.random((workers, 1))).sum(axis=1), firms - 1)
        jobs[:, t] = np.where((t == 0) | (rng.random(workers) < mobility), offer, jobs[:, t - 1])
    worker, period = np.divmod(np.arange(jobs.size), periods)
    firm = jobs.ravel()
    return pd.DataFrame(
        {
            "worker": worker,
            "firm": firm,
            "period": 2010 + period,
            "female": female[worker].astype(int),
            "age": rng.integers(25, 50, workers)[worker] + 4 * female[worker] + period,
            "industry": np.argsort(np.argsort(pay + rng.normal(0, 0.2, firms)))[firm] // 5,
            "alpha": skill[worker],
            "psi": pay[firm],
        }
    )


def errors(frame, rng):
    """Heteroskedastic, and half of their variance lasts for the match."""
    match = frame.groupby(["worker", "firm"]).ngroup().to_numpy()
    scale = 0.08 + 0.04 * (frame.firm.to_numpy() % 3)
    return scale * (rng.normal(size=match.max() + 1)[match] + rng.normal(size=len(frame)))


def keyed(table, keys, value="estimate"):
    return {tuple(row[:-1]): row[-1] for row in table.select(f"{keys}, {value}").fetchall()}


def is_centred(estimates, truth):
    """Whether the mean over repetitions is within 3.5 of its standard errors of the truth."""
    estimates = np.asarray(estimates)
    return abs(estimates.mean() - truth) < 3.5 * estimates.std(ddof=1) / np.sqrt(len(estimates))
