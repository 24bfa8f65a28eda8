"""The peak size of the arrays of a network and of its fit. The bytes for each item are measured."""

from ..lanes import LANES


def network_bytes(units: int, firms: int) -> int:
    """While it is fetched, pruned and given its solver."""
    return 95 * units + 80 * firms


def block_bytes(firms: int) -> int:
    """A block of draws is two arrays by firm."""
    return 2 * LANES * 8 * firms


def fewest_blocks(threads: int) -> int:
    """One for each thread while draws are made, and four to look for bottlenecks."""
    return max(threads, 4)


def fit_bytes(units: int, firms: int, threads: int, blocks: int) -> int:
    """Each thread's solver works in as much as two more blocks."""
    return 180 * units + 150 * firms + (blocks + 2 * threads) * block_bytes(firms)


def inference_bytes(units: int, firms: int, threads: int) -> int:
    """What standard errors and projections add to a fit with a block for each thread."""
    return 320 * units + 2 * threads * block_bytes(firms)


def projection_bytes(units: int, workers: int, effects: int, covariates: int) -> int:
    """Each covariate has sums by effect, twice, and a response of every mover's unit and stayer."""
    return 8 * covariates * (2 * effects + units + workers)


def numbering_bytes(rows: int, ids: int, words: int) -> int:
    """While this many ids of so many words are numbered, and their rows are summed."""
    return min(rows, 2**18) * (30 + 40 * words) + 60 * rows + ids * (70 + 40 * words)
