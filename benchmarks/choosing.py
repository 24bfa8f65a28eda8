"""Each estimator's error at its defaults on several additive worlds, and whether it warned.

The worlds are made here, and share no code with the product.
"""

import argparse
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from harness import print_table

import twoway_sql as tw

WORKERS, PERIODS, MOBILITY = 20_000, 6, 0.12
COMPONENTS = ("var_firm", "cov_worker_firm")
# The functions, with the only options that they are given. Four periods are all that one takes.
FUNCTIONS = {
    "akm": {},
    "cre": {},
    "grouped_akm": {},
    "blm": {},
    "blm_regression": {},
    "blm_dynamic": {"periods": [1, 2, 3, 4]},
    "lpr": {},
    "ams": {},
}


class World(NamedTuple):
    """firms: how many. Their sizes are lognormal.

    with_pay: the correlation of pay with the trait of firms that workers sort on.
    sorting: how closely workers follow that trait.
    growth: of pay, in each period.
    bridges: if any, the only movers between two regions.
    """

    firms: int
    with_pay: float = 1.0
    sorting: float = 0.35
    growth: float = 0.0
    bridges: int = 0


WORLDS = {
    "Large firms": World(200),
    "Small firms": World(4_000),
    "Other sorting": World(1_000, with_pay=0.4, sorting=0.7),
    "Growth": World(1_000, growth=0.04),
    "Bottleneck": World(200, bridges=4),
}


def draw(world, seed):
    """Errors are larger at small firms, and a quarter of their variance lasts for a match."""
    rng = np.random.default_rng(seed)
    size, trait = rng.lognormal(0, 1, world.firms), np.sort(rng.normal(size=world.firms))
    other = np.sqrt(1 - world.with_pay**2) * rng.normal(size=world.firms)
    pay, skill = 0.15 * (world.with_pay * trait + other), rng.normal(size=WORKERS)
    luck = np.sqrt(1 - world.sorting**2) * rng.normal(size=(WORKERS, PERIODS))
    aim = world.sorting * skill[:, None] + luck
    rank = aim.argsort(axis=None).argsort().reshape(aim.shape) / aim.size
    offers = np.searchsorted(size.cumsum() / size.sum(), rank)
    job = np.cumsum(rng.random(aim.shape) < MOBILITY, axis=1)
    job -= job[:, :1]
    if world.bridges:
        # Odd firms are the second region, which pays more.
        offers += np.arange(WORKERS)[:, None] % 2 - offers % 2
        job[: world.bridges] = np.arange(PERIODS) >= PERIODS // 2
        offers[: world.bridges, 1] ^= 1
        pay += 0.15 * (np.arange(world.firms) % 2)
    firm = np.take_along_axis(offers, job, axis=1)
    match = np.take_along_axis(rng.normal(size=aim.shape), job, axis=1)
    spread = 0.1 + 0.1 / np.sqrt(1 + np.bincount(firm.ravel())[firm] / PERIODS)
    error = spread * (0.5 * match + 0.87 * rng.normal(size=aim.shape))
    worker, period = np.indices(aim.shape)
    columns = {"worker": worker, "firm": firm, "period": period}
    columns |= {"skill": 0.3 * skill[worker], "pay": pay[firm]}
    columns["outcome"] = 3 + columns["skill"] + columns["pay"] + world.growth * period + error
    return {name: values.ravel() for name, values in columns.items()}


def cells(function, panel):
    """By method: its relative errors against the truth at the firms that it used."""
    with tw.connect() as con:
        fit = getattr(tw, function)(pa.table(panel), con=con, **FUNCTIONS[function])
        firms = fit["firm_classes" if "firm_classes" in fit.tables else "firm_effects"]
        used = np.isin(panel["firm"], firms.fetchnumpy()["firm"])
        truth = np.cov(panel["pay"][used], panel["skill"][used], bias=True)[0]
        found = {row[:2]: row[2] for row in fit["decomposition"].fetchall()}
        for warning in fit.warnings:
            print(f"  {function}: {warning}", file=sys.stderr)
        mark = " **W**" * bool(fit.warnings)
    return {
        method: " / ".join(
            f"{round(100 * (found[method, name] / true - 1)):+d}"
            for name, true in zip(COMPONENTS, truth, strict=True)
        )
        + mark
        for method, component in found
        if component == "var_firm"
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    # The chains of ams take longer than all the others together.
    quick = [name for name in FUNCTIONS if name != "ams"]
    parser.add_argument("--functions", nargs="+", choices=FUNCTIONS, default=quick)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", tw.TwowayWarning)
    lines = {}
    for name, world in WORLDS.items():
        panel = draw(world, options.seed)
        print(name, file=sys.stderr)
        for function in options.functions:
            for method, cell in cells(function, panel).items():
                lines.setdefault(method, []).append(cell)
                print(f"  {method} {cell} at {time.process_time():.0f} s", file=sys.stderr)
    print_table(["Method", *WORLDS], [[f"`{method}`", *line] for method, line in lines.items()])


if __name__ == "__main__":
    main()
