"""How sure `lpr` says it is: standard errors, the spread of starts, and overfitting."""

import literal_lpr as literal
import numpy as np
import pandas as pd
import pytest
from literal_lpr import grid
from twoway_sql.udfs.lpr import sampling

import twoway_sql as tw
from twoway_sql.jobs import checkpoint

MEAN, SD = np.array([[0, 0.15, 0.3], [0.6, 0.8, 1.05]]), np.array([[0.25] * 3, [0.3] * 3])
VALUE, SHARE = np.array([[0.4, 0.35, 0.25], [0.15, 0.3, 0.55]]), np.array([0.45, 0.35, 0.2])
OFFER, LAYOFF = np.array([0.3, 0.4]), np.array([[0.15, 0.1, 0.07], [0.1, 0.06, 0.08]])
FINDING = np.array([[0.25, 0.15, 0.1], [0.15, 0.2, 0.25]])
IDLE = np.column_stack([FINDING, [0, 0], 1 - FINDING.sum(axis=1)])
RATES = np.concatenate([literal.ladder_rates(VALUE, SHARE, OFFER, LAYOFF), IDLE[:, None]], 1)
STEADY = literal.steady_state(RATES)
QUICK = {"types": 2, "classes": 3, "starts": 1, "threads": 1}
MATCH = ("worker_type", "firm_class")


def draw(seed, workers, firms_each, mean=MEAN):
    return literal.draw_panel(seed, workers, firms_each, 5, mean, SD, RATES, STEADY)


def warned(fit):
    return " ".join(fit.warnings)


def true_components():
    weight = STEADY[:, :-1].ravel() / STEADY[:, :-1].sum()
    dummies = np.column_stack([np.eye(2).repeat(3, axis=0), np.tile(np.eye(3), (2, 1))])
    slopes = np.linalg.lstsq(dummies * weight[:, None] ** 0.5, MEAN.ravel() * weight**0.5)[0]
    worker, firm = slopes[:2].repeat(3), np.tile(slopes[2:], 2)
    moments = np.cov([worker, firm, MEAN.ravel() - worker - firm], aweights=weight, ddof=0)
    return {
        "var_worker": moments[0, 0],
        "var_firm": moments[1, 1],
        "cov_worker_firm": moments[0, 1],
        "var_match": moments[2, 2],
        "var_residual": weight @ SD.ravel() ** 2,
        "corr_worker_firm": moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1]),
    }


def test_with_classes_beyond_doubt_errors_are_those_of_clustered_means():
    mean = np.array([[0, 1, 2], [5, 6, 7]])
    frame = draw(0, 900, 4, mean)
    # Errors persist within a worker, which the model rules out.
    frame["outcome"] += np.random.default_rng(1).normal(0, 0.2, 900)[frame.worker]
    fit = tw.lpr(frame, std_errors=True, draws=96, **QUICK)
    jobs = frame.dropna()
    cell = jobs.groupby(["kind", "state"]).outcome
    gaps = (jobs.outcome - cell.transform("mean")).groupby([jobs.kind, jobs.state, jobs.worker])
    expected = (gaps.sum() ** 2).groupby(level=[0, 1]).sum() ** 0.5 / cell.size()
    rows = fit["parameter_intervals"].filter("parameter = 'mean'").order(", ".join(MATCH)).df()
    assert list(rows.estimate) == list(grid(fit, "wages", "mean", *MATCH).ravel())
    # 96 draws leave an error of 7% in each.
    assert list(rows.std_error) == pytest.approx(list(expected), rel=0.25)
    squares = ((jobs.outcome - jobs.outcome.mean()) ** 2 - jobs.outcome.var()).groupby(jobs.worker)
    errors = dict(fit["decomposition"].select("component, std_error").fetchall())
    assert errors["var_outcome"] == pytest.approx(np.linalg.norm(squares.sum()) / len(jobs), 0.25)
    assert min(errors.values()) > 0
    assert fit["sorting"].filter("std_error > 0 AND lower < correlation").shape[0] == 3
    assert fit["parameters"].filter("std_error > 0").shape[0] == 2
    assert fit["overfitting"].filter("sweeps > 0 OR estimate <> redrawn").shape[0] == 0
    assert "overfit" not in warned(fit)
    assert "95% intervals" in str(fit)


def test_firms_that_pay_alike_are_found_out():
    rng = np.random.default_rng(0)
    firm = np.repeat(rng.permutation(1200) % 400, 2)
    frame = pd.DataFrame(
        {"worker": np.arange(2400) // 4, "firm": firm, "period": np.arange(2400) % 4}
    )
    frame = frame.assign(outcome=rng.normal(size=2400))
    fit = tw.lpr(frame, types=1, classes=3, starts=3)
    estimate, redrawn = fit["overfitting"].filter("component = 'var_firm'").fetchall()[0][1:3]
    # The truth is zero.
    assert redrawn < estimate / 2
    assert "The classes overfit" in warned(fit)
    assert "The starts disagree" in warned(fit)
    # The chances that each of three starts is the best of three, and the unbiased variance.
    starts = fit["starts"].order("log_likelihood DESC").df()
    variance = np.cov(starts.var_firm, aweights=[19, 7, 1])
    errors = dict(fit["decomposition"].select("component, mc_error").fetchall())
    assert errors["var_firm"] == pytest.approx(variance**0.5)
    assert fit["decomposition"].filter("std_error IS NOT NULL").shape[0] == 0
    assert "intervals" not in fit.tables


def test_firms_grouped_by_their_luck_are_warned_of():
    # All firms have one layoff rate, and next to no wages that could place them.
    rng, worker = np.random.default_rng(0), np.repeat(np.arange(900), 2)
    firm = pd.Series(worker % 300).mask((np.arange(1800) % 2 > 0) & (rng.random(1800) < 0.3))
    frame = pd.DataFrame({"worker": worker, "firm": firm, "period": np.arange(1800) % 2})
    frame.loc[1, "firm"] = 1
    frame["outcome"] = pd.Series(rng.normal(size=1800)).where(worker < 20)
    assert "layoff rates, since small firms" in warned(tw.lpr(frame, types=1, classes=2, starts=1))


def test_starts_that_agree_have_no_error():
    # Two classes can hold the firms' pay or their sizes, but not both.
    rng = np.random.default_rng(0)
    firm = rng.choice(40, 2400, p=np.repeat([0.005, 0.045], 20))
    outcome = rng.normal(0.3 * (firm % 2), 0.15)
    frame = pd.DataFrame({"worker": np.arange(2400) // 3, "firm": firm, "outcome": outcome})
    fit = tw.lpr(frame.assign(period=np.arange(2400) % 3), types=1, classes=2, starts=6)
    assert np.ptp(grid(fit, "starts", "log_likelihood", "start")) < 1e-6
    assert fit["decomposition"].filter("mc_error > 1e-9").shape[0] == 0
    assert "disagree" not in warned(fit)


def test_a_slow_chain_is_worth_few_draws():
    rng, chain = np.random.default_rng(0), np.zeros((400, 500))
    for i in range(400):
        chain[i] = 0.8 * chain[i - 1] + 0.6 * rng.normal(size=500) if i else rng.normal(size=500)
    parts = chain.reshape(sampling.BATCHES, -1, 500)
    spread = sampling.spread_of(np.stack([(parts**p).sum(axis=1) for p in range(3)], axis=1))
    # Means over 500 chains. Batches of 50 miss a tenth of the variance of the mean.
    assert np.mean(spread.std_error**2) == pytest.approx(1, abs=0.03)
    assert np.mean(1 / spread.effective) == pytest.approx((1 + 0.8) / (1 - 0.8) / 400, rel=0.15)


def test_interrupted_draws_resume_to_the_same_bits(con, monkeypatch):
    frame, options = draw(0, 300, 15), QUICK | {"std_errors": True, "draws": 16, "con": con}
    whole = tw.lpr(frame, **options | {"threads": 2})["intervals"].fetchall()
    real, numbers = sampling.draw, []

    def interrupted(*arguments):
        numbers.append(arguments[-1])
        if numbers == list(range(7, 13)):
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(sampling, "draw", interrupted)
    monkeypatch.setattr(checkpoint, "SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        tw.lpr(frame, **options)
    assert tw.lpr(frame, **options)["intervals"].fetchall() == whole
    assert numbers[6:] == list(range(12, 24))


def covered(seed, firms_each):
    """By group of quantities, whether each interval holds the truth, and each plain one."""
    frame = draw(seed, 1500, firms_each)
    fit = tw.lpr(frame, std_errors=True, **QUICK | {"seed": seed, "starts": 2})
    truth = true_components()
    parts = fit["intervals"].df().set_index("component").loc[list(truth)]
    sorting = fit["sorting"].df().rename(columns={"correlation": "estimate"})
    parameters = fit["parameter_intervals"].df()
    true = {"mean": MEAN, "sd": SD, "job_value": VALUE, "offer_rate": OFFER[:, None]}
    true |= {"offer_share": SHARE, "layoff_rate": LAYOFF, "job_finding_rate": FINDING}
    values = np.concatenate([np.broadcast_to(own, (2, 3)).ravel() for own in true.values()])
    rows = pd.concat(
        [
            parts.assign(group="decomposition", name=list(truth), truth=list(truth.values())),
            sorting.assign(
                group="sorting", name=sorting.allocation, truth=truth["corr_worker_firm"]
            ),
            parameters.assign(group="parameters", name=parameters.parameter, truth=values),
        ]
    )
    found = fit["firm_classes"].df()
    return rows.assign(
        covered=rows.truth.between(rows.lower, rows.upper),
        plain=(rows.estimate - rows.truth).abs() < 1.96 * rows.std_error,
        misplaced=(found.firm_class != found.firm // firms_each + 1).mean(),
        warned="The classes overfit" in warned(fit) or "their luck" in warned(fit),
    )


@pytest.mark.slow
@pytest.mark.parametrize(("firms_each", "panels"), [(100, 20), (250, 17)])
def test_intervals_cover_with_estimated_classes(firms_each, panels):
    rows = pd.concat(covered(seed, firms_each) for seed in range(panels))
    shares = rows.groupby("group")[["covered", "plain", "misplaced", "warned"]].mean()
    print(shares)
    assert shares.covered.between(0.9, 0.98).all()
