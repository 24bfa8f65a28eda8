"""The estimation sample of the additive estimators that use classes."""

from dataclasses import replace
from typing import NamedTuple

from ...jobs.job import Job
from ...panel.controls import Controls, net_sample
from ...panel.network import Sample, choose_set, choose_with_moves, everyone
from ...panel.panel import Panel
from ...panel.periods import weight_by_event
from ...udfs.jit import Mask
from ..akm.memory import require_room
from .assignment import Classes, assign_classes


class Settings(NamedTuple):
    """The options that `cre`, `grouped_akm` and `compare` share, once the records are clean."""

    classes: int | str
    sample: str
    weighting: str
    starts: int
    seed: int

    @classmethod
    def of(cls, job: Job) -> "Settings":
        return cls(**{name: job.options[name] for name in cls._fields})

    @property
    def by_event(self) -> bool:
        return self.weighting == "event"


def prepare_sample(
    job: Job, panel: Panel, settings: Settings, corrects_noise: bool = False
) -> tuple[Sample, Controls | None]:
    """The sample with its moves, weighted and net of any controls, and those controls."""
    if settings.by_event:
        panel = weight_by_event(job, panel)
    if not panel.terms:
        return choose_with_moves(job, panel, settings.sample), None
    sample = (
        everyone(job, panel)
        if settings.sample == "all"
        else choose_set(job, panel, settings.sample)
    )
    require_room(job, sample.units, sample.counts.firms)
    panel, controls = net_sample(job, sample, corrects_noise)
    return choose_with_moves(job, panel, "all"), controls


def find_classes(
    job: Job, sample: Sample, settings: Settings, alone: Mask | None = None
) -> Classes:
    """Event weights say nothing about a firm's pay, so with them k-means counts each row once."""
    if settings.by_event:
        sample = replace(sample, columns=tuple(c for c in sample.columns if c != "weight"))
    return assign_classes(job, sample, settings.classes, settings.starts, settings.seed, alone)
