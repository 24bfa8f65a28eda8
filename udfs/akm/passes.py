"""The passes over the movers' units that make probes and noise, and read their solutions.

`exposures` says what is computed and why. A pass that takes a `task` visits that range of
movers only, and writes to no other mover's units, so threads can share its output.
"""

from typing import NamedTuple

import numpy as np

from ..draws import normals, random_bits
from ..jit import Floats, Integers, helper, kernel
from ..lanes import LANES, Lanes, load, look_ahead, store, total, zeros
from ..panel.design import Units

Key = np.uint64
Task = tuple[int, int]
# The means of the sums of `add_draws`, the odds (the ratio of the first two), and the slopes.
Found = tuple[Floats, Floats, "Slopes"]
# Row k holds the bits of k as signs.
SIGNS = 1.0 - 2.0 * (np.arange(2**LANES)[:, None] >> np.arange(LANES) & 1)


class Tables(NamedTuple):
    """What turns bits into draws: `contrasts`, normal quantiles, firms' scales and `SIGNS`."""

    contrast: Floats
    normal: Floats
    scale: Floats
    signs: Floats


class Draws(NamedTuple):
    """Eight draws: the keys of their noise and their probes, and a block by firm for each."""

    noise_key: Key
    probe_key: Key
    noise: Floats
    probe: Floats


class Slopes(NamedTuple):
    """Coefficients, each of shape (units,), of the six sums whose random error is wanted.

    With S = leave_out × (1 + odds), the sums are those of S × spread, S × own, S × level,
    pattern × spread, tilt × own and tilt × reach.
    """

    leave_out: Floats
    level: Floats
    pattern: Floats
    tilt: Floats


@kernel
def contrasts(start: Integers, weight: Floats) -> Floats:
    """Helmert contrasts (units, 2): what a unit's draw adds to it, and takes from earlier units.

    They turn k − 1 normals into errors of variance 1 / weight, less their worker's mean.
    """
    result = np.zeros((len(weight), 2))
    for mover in range(len(start) - 1):
        earlier = weight[start[mover]]
        for unit in range(start[mover] + 1, start[mover + 1]):
            norm = np.sqrt(earlier / (earlier + weight[unit]) * weight[unit])
            result[unit, 0], result[unit, 1] = norm / weight[unit], norm / earlier
            earlier += weight[unit]
    return result


@helper
def _error(unit: int, begin: int, carried: Lanes, tables: Tables, key: Key) -> tuple[Lanes, Lanes]:
    """A unit's demeaned error, and what is carried to the unit before it. Go backwards."""
    if unit == begin:
        return carried, carried
    draw, contrast = normals(key, unit, tables.normal), tables.contrast
    return carried + draw * contrast[unit, 0], carried - draw * contrast[unit, 1]


@helper
def _loading(firm: int, tables: Tables, key: Key) -> Lanes:
    return load(tables.signs, random_bits(key, firm) >> np.uint64(64 - LANES)) * tables.scale[firm]


@helper
def _worker_mean(block: Floats, begin: int, end: int, firm: Integers, share: Floats) -> Lanes:
    mean = zeros()
    for unit in range(begin, end):
        look_ahead(block, firm, unit)
        mean += load(block, firm[unit]) * share[unit]
    return mean


@kernel
def probe_sums(firm_size: Floats, loading: Floats, block: Floats) -> None:
    """Write the right-hand sides of probes with these loadings to `block`, which may be them."""
    mean, size = zeros(), 0.0
    for firm in range(len(firm_size)):
        mean += load(loading, firm) * firm_size[firm]
        size += firm_size[firm]
    mean = mean * (1 / size)
    for firm in range(len(firm_size)):
        store(block, firm, (load(loading, firm) - mean) * firm_size[firm])


@kernel
def random_sums(units: Units, tables: Tables, draws: Draws) -> None:
    """Add the right-hand sides of Gaussian errors to the noise, and draw the probes' loadings."""
    (start, firm, weight, _), (noise_key, probe_key, noise, loading) = units, draws
    for mover in range(len(start) - 1):
        begin, carried = start[mover], zeros()
        for unit in range(start[mover + 1] - 1, begin - 1, -1):
            error, carried = _error(unit, begin, carried, tables, noise_key)
            look_ahead(noise, firm, unit)
            store(noise, firm[unit], load(noise, firm[unit]) + error * weight[unit])
    for number in range(len(loading)):
        store(loading, number, _loading(number, tables, probe_key))


@kernel
def add_exact(task: Task, units: Units, loading: Floats, probe: Floats, sums: Floats) -> None:
    """Add a block of probes' terms of reach, own and spread to the rows of `sums`."""
    start, firm, _, share = units
    for mover in range(task[0], task[1]):
        begin, end = start[mover], start[mover + 1]
        mean_probe = _worker_mean(probe, begin, end, firm, share)
        mean_loading = _worker_mean(loading, begin, end, firm, share)
        for unit in range(begin, end):
            response, own = load(probe, firm[unit]) - mean_probe, load(loading, firm[unit])
            sums[0, unit] += total(response * (own - mean_loading))
            sums[1, unit] += total(response * own)
            sums[2, unit] += total(response * response)


@kernel
def add_draws(task: Task, units: Units, tables: Tables, draws: Draws, sums: Floats) -> None:
    """Add a block of draws' fitted², residual², own and spread to the rows of `sums`."""
    (start, firm, _, share), (noise_key, probe_key, noise, probe) = units, draws
    for mover in range(task[0], task[1]):
        begin, end, carried = start[mover], start[mover + 1], zeros()
        mean_noise = _worker_mean(noise, begin, end, firm, share)
        mean_probe = _worker_mean(probe, begin, end, firm, share)
        for unit in range(end - 1, begin - 1, -1):
            error, carried = _error(unit, begin, carried, tables, noise_key)
            fitted = load(noise, firm[unit]) - mean_noise
            response = load(probe, firm[unit]) - mean_probe
            sums[0, unit] += total(fitted * fitted)
            sums[1, unit] += total((error - fitted) * (error - fitted))
            sums[2, unit] += total(response * _loading(firm[unit], tables, probe_key))
            sums[3, unit] += total(response * response)


@kernel
def add_errors(task: Task, units: Units, tables: Tables, draws: Draws, found: Found) -> Floats:
    """Each draw's contribution (6, LANES) to the six sums of `Slopes`."""
    (start, firm, _, share), (noise_key, probe_key, noise, probe) = units, draws
    means, odds, (leave_out, level, pattern, tilt) = found
    s_spread = s_own = s_level = pattern_spread = tilt_own = tilt_reach = zeros()
    for mover in range(task[0], task[1]):
        begin, end, carried = start[mover], start[mover + 1], zeros()
        mean_noise = _worker_mean(noise, begin, end, firm, share)
        mean_probe = _worker_mean(probe, begin, end, firm, share)
        for unit in range(end - 1, begin - 1, -1):
            error, carried = _error(unit, begin, carried, tables, noise_key)
            fitted = load(noise, firm[unit]) - mean_noise
            response = load(probe, firm[unit]) - mean_probe
            reach, residual = fitted * fitted, error - fitted
            spread = response * response
            own = response * _loading(firm[unit], tables, probe_key)
            change = zeros()
            if odds[unit] > 0:
                moved = leave_out[unit] * odds[unit]
                change = reach * (moved / means[0, unit])
                change -= residual * residual * (moved / means[1, unit])
            variance = leave_out[unit] * (1 + odds[unit])
            s_spread += change * means[3, unit] + spread * variance
            s_own += change * means[2, unit] + own * variance
            s_level += change * level[unit]
            pattern_spread += spread * pattern[unit]
            tilt_own += own * tilt[unit]
            tilt_reach += reach * tilt[unit]
    sums = np.empty((6, LANES))
    for row, value in enumerate((s_spread, s_own, s_level, pattern_spread, tilt_own, tilt_reach)):
        store(sums, row, value)
    return sums
