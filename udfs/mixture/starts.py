"""Many climbs side by side, and a search around the best of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Generic, TypeVar

from ..jit import Threads

Solution = TypeVar("Solution")
Report = Callable[[str, int, int], None]

FINALISTS = 10
# Climbs whose log likelihoods differ by less than this have found the same maximum.
SAME = 0.1
# A search ends when this many finalists are at the best maximum, or after so many rounds in a row
# in which none of them gains.
AGREEMENT, _PATIENCE = 3, 5


@dataclass(frozen=True)
class Start(Generic[Solution]):
    """Where a start ended. `restarted` says that it got there from the best of the others."""

    solution: Solution
    log_likelihood: float
    iterations: int
    converged: bool
    restarted: bool = False


def finalists(starts: list[Start[Solution]], band: float = float("inf")) -> list[int]:
    """The places of the most likely starts, the best first. None trails it by more than `band`."""
    places = sorted(range(len(starts)), key=lambda i: -starts[i].log_likelihood)[:FINALISTS]
    least = starts[places[0]].log_likelihood - band
    return [i for i in places if starts[i].log_likelihood >= least]


def times_found(starts: list[Start[Solution]]) -> int:
    best = max(start.log_likelihood for start in starts)
    return sum(start.log_likelihood > best - SAME for start in starts)


def explore(
    starts: list[Start[Solution]],
    restart: Callable[[list[Solution], int, int], Start[Solution]],
    budget: float,
    threads: Threads,
    report: Report,
) -> list[Start[Solution]]:
    """Challenge each finalist with a restart, in rounds, until several agree on the best maximum.

    A restart can replace only the finalist that it was made from. Otherwise all would soon be
    copies of one, and their agreement would mean nothing.

    restart: gets the finalists' solutions, the best first, the round, and the rank of one of them.
    budget: the EM steps after which no further round begins.
    """
    starts, quiet = list(starts), 0
    for round in count():
        report("looking around the best starts", 0, 0)
        places, highest = finalists(starts), max(start.log_likelihood for start in starts)
        solutions = [starts[i].solution for i in places]
        rivals = threads.map(partial(restart, solutions, round), range(len(places)))
        quiet += 1
        for i, rival in zip(places, rivals, strict=True):
            budget -= rival.iterations
            if rival.log_likelihood > starts[i].log_likelihood + SAME:
                iterations = starts[i].iterations + rival.iterations
                starts[i], quiet = replace(rival, iterations=iterations, restarted=True), 0
        stands = all(rival.log_likelihood <= highest + SAME for rival in rivals)
        agreed = stands and times_found(starts) >= min(AGREEMENT, max(len(starts), 2))
        if agreed or quiet >= _PATIENCE or budget <= 0:
            break
    return starts
