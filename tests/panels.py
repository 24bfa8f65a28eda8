"""Test data, and ways to read a fit. Nothing here shares code with the product."""

import numpy as np
import pandas as pd

COMPONENTS = ("var_firm", "cov_worker_firm", "var_worker")


def random_panel(seed, workers=160, firms=25, periods=5, mobility=0.3):
    """Careers with gaps, returns to a firm, single rows, thin firms, hours, age and a region."""
    rng = np.random.default_rng(seed)
    pay, odds = rng.normal(0, 0.3, firms), rng.pareto(1.5, firms) + 0.1
    rows = []
    for worker in range(workers):
        skill, born, jobs = rng.normal(0, 0.4), rng.integers(25, 50), []
        presence = rng.choice([0.25, 0.9], p=[0.15, 0.85])
        for period in range(periods):
            if len(jobs) > 1 and rng.random() < 0.1:
                jobs.append(jobs[0])
            elif not jobs or rng.random() < mobility:
                jobs.append(rng.choice(firms, p=odds / odds.sum()))
            if rng.random() < presence:
                firm, age = jobs[-1], born + period
                noise = rng.normal(0, 0.1 + 0.1 * (firm % 3))
                outcome = 3 + skill + pay[firm] + 0.02 * period - 0.001 * (age - 40) ** 2 + noise
                hours, region = rng.uniform(10, 40), rng.choice([3, 17, 900])
                rows.append((worker, firm, 2010 + period, outcome, hours, age, region))
    columns = ["worker", "firm", "period", "outcome", "hours", "age", "region"]
    return pd.DataFrame(rows, columns=columns)


def from_careers(careers, seed=0):
    """One row for each firm in each worker's list, with random outcomes."""
    rows = [(w, firm, t) for w, career in enumerate(careers) for t, firm in enumerate(career)]
    frame = pd.DataFrame(rows, columns=["worker", "firm", "period"])
    return frame.assign(outcome=np.random.default_rng(seed).normal(size=len(frame)))


def estimates(fit, column="estimate"):
    """A column of the decomposition, by (method, component)."""
    rows = fit["decomposition"].select(f"method, component, {column}").fetchall()
    return {(method, component): value for method, component, value in rows}


def final_counts(fit):
    """The estimation sample's rows, workers, firms and movers."""
    return fit["sample"].order("step").fetchall()[-1][2:6]


def steps(fit):
    """The rows left, by rule."""
    return dict(fit["sample"].select('rule, "rows"').fetchall())


def parameters(fit):
    return dict(fit["parameters"].select("parameter, estimate").fetchall())
