"""The data and the parameters of the static and the dynamic mixture (section 4.2 of the paper).

Both are written in *channels*, which alternate between the first job and the second. The static
model's are its two outcomes. The dynamic model's are y2, y3, y1 − rho_1_2 y2 and y4 − rho_4_3 y3.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..jit import Floats, Integers, Mask

# The period of each channel, by the number of periods.
PERIODS = {2: (1, 2), 4: (2, 3, 1, 4)}


@dataclass(frozen=True)
class Workers:
    """origin, destination: (workers,) firms from zero. outcome: (workers, periods).

    group: (workers,) from zero, for traits that shift the types of stayers.
    """

    origin: Integers
    destination: Integers
    outcome: Floats
    group: Integers
    firms: int

    @cached_property
    def moved(self) -> Mask:
        return self.origin != self.destination

    @property
    def movers(self) -> int:
        return int(np.count_nonzero(self.moved))

    @property
    def stayers(self) -> int:
        return len(self.origin) - self.movers

    @property
    def periods(self) -> int:
        return self.outcome.shape[1]

    @property
    def base(self) -> Floats:
        """The outcome just before any move, which the decomposition is of."""
        return self.outcome[:, self.periods // 2 - 1]

    def only(self, chosen: Mask | Integers) -> "Workers":
        if chosen.dtype == np.bool_ and chosen.all():
            return self
        firms = self.origin[chosen], self.destination[chosen]
        return Workers(*firms, self.outcome[chosen], self.group[chosen], self.firms)

    def few(self, stayers: int) -> Mask:
        """All movers, and at most so many stayers, evenly spread."""
        stride = max(-(-self.stayers // stayers), 1)
        return self.moved | ((~self.moved).cumsum() % stride == 0)

    def channels(self, chosen: Mask, back: float, forward: float) -> Floats:
        outcome = self.outcome[chosen]
        if self.periods == 2:
            return outcome
        first, second, third, fourth = outcome.T
        return np.column_stack([second, third, first - back * second, fourth - forward * third])


@dataclass(frozen=True)
class Laws:
    """Each channel's distribution, given a worker's type and the class of that channel's job.

    mean, sd, weight: (channels, classes, types, components) of a mixture of normals.
    shifts: (2, classes) added to the first two channels' means, by the class of the *other* job.
    link: the slope of the second channel's residual on the first's; `sd` is of what is left.
    """

    mean: Floats
    sd: Floats
    weight: Floats
    shifts: Floats
    link: float = 0.0

    @classmethod
    def normal(cls, mean: Floats, sd: Floats | float, link: float = 0.0) -> "Laws":
        """One normal in each cell and no shifts, from (channels, classes, types) arrays."""
        mean, sd = mean[..., None], (sd + np.zeros(mean.shape))[..., None]
        return cls(mean, sd, np.ones(mean.shape), np.zeros((2, mean.shape[1])), link)

    def ordered(self, classes: Integers, types: Integers) -> "Laws":
        """With the shifts measured from the new first class."""
        mean, sd, weight = (a[:, classes][:, :, types] for a in (self.mean, self.sd, self.weight))
        shifts = self.shifts[:, classes]
        mean[:2] += shifts[: len(mean), :1, None, None]
        return Laws(mean, sd, weight, shifts - shifts[:, :1], self.link)

    def rescaled(self, offsets: Floats, scale: float) -> "Laws":
        mean = scale * self.mean + offsets[: len(self.mean), None, None, None]
        return replace(self, mean=mean, sd=scale * self.sd, shifts=scale * self.shifts)


@dataclass(frozen=True)
class Parameters:
    """A whole model. The static model's stayers have one channel, which is the movers' first.

    mover_counts: (classes, classes, types) expected workers, by origin and destination.
    stayer_counts: (classes, groups, types).
    back, forward: rho_1_2 and rho_4_3.
    """

    movers: Laws
    stayers: Laws
    mover_counts: Floats
    stayer_counts: Floats
    back: float = 0.0
    forward: float = 0.0

    @property
    def periods(self) -> int:
        return len(self.movers.mean)

    @property
    def classes(self) -> int:
        return self.mover_counts.shape[0]

    @property
    def types(self) -> int:
        return self.mover_counts.shape[2]

    def shares(self, of_movers: bool) -> Floats:
        """Each cell's type shares. A cell with no workers gets those of its first class."""
        counts = self.mover_counts if of_movers else self.stayer_counts
        everyone = (self.mover_counts.sum(axis=1) + self.stayer_counts.sum(axis=1))[:, None]
        counts = np.where(counts.sum(axis=2, keepdims=True) > 0, counts, everyone + 1e-100)
        return counts / counts.sum(axis=2, keepdims=True)

    def ordered(self, classes: Integers, types: Integers) -> "Parameters":
        return replace(
            self,
            movers=self.movers.ordered(classes, types),
            stayers=self.stayers.ordered(classes, types),
            mover_counts=self.mover_counts[np.ix_(classes, classes, types)],
            stayer_counts=self.stayer_counts[classes][:, :, types],
        )

    def rescaled(self, centre: float, scale: float) -> "Parameters":
        """The model of `centre + scale × outcome`."""
        offsets = centre * type_slopes(4, self.back, self.forward)
        movers, stayers = (laws.rescaled(offsets, scale) for laws in (self.movers, self.stayers))
        return replace(self, movers=movers, stayers=stayers)


@dataclass(frozen=True)
class Persistence:
    """rho_1_2, rho_3_2_movers, rho_3_2_stayers and rho_4_3. None is yet to be estimated.

    error: the largest standard error of those that were estimated from covariances.
    refuse_imprecise: whether a huge standard error counts as no identification.
    """

    back: float | None = None
    movers: float | None = None
    stayers: float | None = None
    forward: float | None = None
    in_differences: bool = False
    error: float = 0.0
    refuse_imprecise: bool = True

    def for_replication(self) -> "Persistence":
        """Leaving out a bootstrap's imprecise draws would understate its spread."""
        return replace(self, refuse_imprecise=False)


@dataclass(frozen=True)
class Specification:
    """The options of `blm` and `blm_dynamic` that bear on a fit with known classes."""

    types: int
    starts: int
    means: str
    variances: str
    components: int
    variance_floor: float
    warm_start: bool
    tolerance: float
    max_iterations: int
    persistence: Persistence = Persistence()


class NotIdentified(ArithmeticError):
    """These data cannot identify the model. The message is written for users."""


def type_slopes(channels: int, back: float, forward: float) -> Floats:
    """How much each channel rises if the outcome rises by 1 in all periods."""
    return np.array([1, 1, 1 - back, 1 - forward])[:channels]
