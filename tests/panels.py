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


def additive_panel(path, skill, pay, noise=0.0, seed=0):
    """A balanced panel from each worker's firm in each period, with its true effects."""
    worker, period = np.divmod(np.arange(path.size), path.shape[1])
    frame = pd.DataFrame({"worker": worker, "firm": path.ravel(), "period": period})
    frame["skill"], frame["pay"] = skill[worker], pay[path.ravel()]
    errors = np.random.default_rng([seed, 99]).normal(size=path.size)
    spread = np.broadcast_to(noise, len(path))[worker]
    return frame.assign(outcome=frame.skill + frame.pay + spread * errors)


def paths(rng, offers, mobility):
    """Workers take each period's offer with this chance. `offers` is (workers, periods)."""
    taken = np.cumsum(rng.random(offers.shape) < mobility, axis=1)
    return np.take_along_axis(offers, taken - taken[:, :1], axis=1)


def sorted_panel(seed, workers, firms, mobility, sorting, with_pay=1.0, noise=0.0):
    """Workers sort on a trait of firms, whose correlation with their pay is `with_pay`."""
    rng = np.random.default_rng(seed)
    trait, skill = np.sort(rng.normal(size=firms)), rng.normal(size=workers)
    pay = with_pay * trait + np.sqrt(1 - with_pay**2) * rng.normal(size=firms)
    aim = sorting * skill[:, None] + np.sqrt(1 - sorting**2) * rng.normal(size=(workers, 5))
    offers = np.minimum(np.searchsorted(trait, aim), firms - 1)
    return additive_panel(paths(rng, offers, mobility), 0.4 * skill, 0.2 * pay, noise, seed)
