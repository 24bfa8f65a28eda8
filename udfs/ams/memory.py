"""The most memory that the arrays of `ams` take at one time."""

from typing import NamedTuple

from .layout import blocks_for
from .parameters import Model
from .record import Schedule
from .singles import WIDTH


class Size(NamedTuple):
    """`terms` counts the controls and the indicators of fixed effects."""

    rows: int
    workers: int
    firms: int
    matches: int
    terms: int
    traits: int


def peak_bytes(size: Size, model: Model, schedule: Schedule, threads: int, models: int) -> int:
    """The largest of three stages. The factors are those of measured peaks, rounded up.

    models: how many are fitted. The best so far is kept beside the running one.
    """
    rows, workers, firms, matches, terms, traits = size
    chains, running = schedule.chains, min(threads, schedule.chains)
    data = rows * (45 + 8 * terms) + matches * (200 + 16 * terms) + firms * (40 + 8 * traits)
    # The decomposition of the controls makes several copies of them.
    preparing = data + rows * (90 + 30 * terms + 16 * traits) + firms * 300

    tallies = workers * model.types + firms * model.classes + matches * model.match_types
    chances = model.types * (model.states + 2) * (model.classes + 3)
    traces = schedule.draws * (125 + 2 * sum(model.shape) + terms)
    doubles = 3 * workers + 6 * firms + 6 * chances + traces
    doubles += model.continuous * (workers + 3 * firms + matches)
    each = 4 * tallies + 8 * doubles + (10 + 32 * model.continuous) * matches + 16 * chances
    chains *= min(models, 2)
    kept = data + chains * each + 8 * workers * models
    # A saved state passes through several copies as text. Its doubles hardly compress.
    saving = chains * (36 * doubles + 160 * workers + 3 * tallies) + 44 * workers * (models - 1)
    lanes = WIDTH * (workers * blocks_for(model.types) + firms * blocks_for(model.classes))
    sweeping = model.continuous * (
        130 * matches + 16 * lanes + 24 * (workers + 2 * firms) * model.types
    )
    sampling = kept + max(saving, running * (55 * rows + 80 * chances + sweeping))
    stored = chains * schedule.thinned * (15 + 2 * sum(model.shape) + terms)
    summing = kept + max(
        (4 * chains + 8) * tallies,
        chains * 32 * traces + 40 * stored,
        (16 * chains + 120) * chances,
    )
    return max(preparing, sampling, summing)
