"""Two markets that few movers join: every fit says so, and the intervals still cover."""

import numpy as np
import pandas as pd
import pytest
from panels import additive_panel, estimates

import twoway_sql as tw


def markets(bridges, noise=0.12, bridge_noise=None, seed=0, workers=1600, firms=30):
    """Even firms are one market and odd ones the other. Only the errors depend on the seed."""
    rng = np.random.default_rng(7)
    path = 2 * rng.integers(firms // 2, size=(workers, 2)) + np.arange(workers)[:, None] % 2
    path[workers // 2 :, 1] = path[workers // 2 :, 0]
    path[:bridges, 1] ^= 1
    pay = rng.normal(0, 0.15, firms) + 0.3 * (np.arange(firms) % 2)
    spread = np.where(np.arange(workers) < bridges, bridge_noise or noise, noise)
    return additive_panel(path, rng.normal(0, 0.3, workers), pay, spread, seed)


def copies(count, **options):
    frames = [markets(seed=seed, **options).assign(copy=seed) for seed in range(count)]
    return pd.concat(frames).assign(period=lambda d: d.period + 2 * d["copy"])


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (tw.akm, {}),
        (tw.akm, {"sample": "connected"}),
        (tw.akm, {"draws": 16}),
        (tw.compare, {"classes": 3}),
        (tw.compare, {"classes": 3, "sample": "connected"}),
        (tw.cre, {"classes": 3}),
    ],
)
def test_a_bottleneck_is_named_without_std_errors(function, options):
    fit = function(markets(3), **options)
    (warning,) = [text for text in fit.warnings if "bottleneck" in text]
    assert "50.0% of the sample" in warning
    assert "about 3 movers" in warning
    assert "matters little" not in str(fit)


def test_one_bridge_is_a_bottleneck_of_the_connected_set():
    assert "about 1 mover." in " ".join(tw.akm(markets(1), sample="connected").warnings)


def test_a_large_network_is_searched_too():
    fit = tw.akm(markets(4, workers=40_000, firms=2_400), draws=8)
    assert "bottleneck" in " ".join(fit.warnings)


@pytest.mark.parametrize("options", [{"bridges": 400}, {"bridges": 3, "noise": 0.002}])
def test_many_bridges_or_little_noise_need_no_warning(options):
    fit = tw.akm(markets(**options))
    assert not fit.warnings
    assert dict(fit["network"].fetchall())["bottleneck_error"] is None


def test_its_error_is_that_of_the_full_method():
    """Nearly all of the noise is in the one contrast, and the two pool variances differently."""
    fit = tw.akm(markets(6), std_errors=True)
    quick = dict(fit["network"].fetchall())["bottleneck_error"]
    assert quick == pytest.approx(estimates(fit, "std_error")["leave_out", "var_firm"], rel=0.15)


def test_noisy_bridge_movers_raise_the_error_of_the_gap():
    frame = copies(12, bridges=12, noise=0.1, bridge_noise=0.3)
    fit = tw.akm(frame, firm_covariates=["firm % 2"], group_by=["copy"])
    errors = fit["projections"].df().query("term != 'constant'").std_error
    # The gap is nearly the mean of twelve changes. Twelve estimates of its variance, of 11
    # degrees of freedom each, leave a standard error of 12%.
    assert (errors**2).mean() == pytest.approx(2 * 0.3**2 / 12, rel=0.25)


@pytest.mark.slow
def test_the_weak_interval_covers_with_noisy_bridge_movers():
    frame = copies(300, bridges=12, noise=0.1, bridge_noise=0.3)
    found = tw.akm(frame, std_errors=True, group_by=["copy"])["intervals"].df()
    found, truth = found.query("component == 'var_firm'"), frame.pay.var(ddof=0)
    # 95%, less two and a half standard errors.
    assert ((found.weak_lower <= truth) & (truth <= found.weak_upper)).mean() > 0.918
