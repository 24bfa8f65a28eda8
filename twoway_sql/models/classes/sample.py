"""The estimation sample of the additive estimators that use classes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ...jobs.job import Job
from ...panel.controls import net_of_controls, take_out_controls
from ...panel.network import Sample, choose_set, choose_with_moves
from ...panel.periods import weight_by_event
from ...panel.records import Panel
from ...udfs.jit import Mask
from ...udfs.panel.design import firm_solver
from ..akm.memory import require_room
from .assignment import Classes, assign_classes


class Settings(NamedTuple):
    """The options that `cre`, `grouped_akm` and `compare` share, once the records are clean."""

    classes: int | str
    sample: str
    weighting: str
    starts: int
    seed: int
    controls: Sequence[str] = ()
    fixed_effects: Sequence[str] = ()

    @classmethod
    def of(cls, job: Job) -> "Settings":
        return cls(**{name: job.options[name] for name in cls._fields if name in job.options})

    @property
    def by_event(self) -> bool:
        return self.weighting == "event"


def prepare_sample(job: Job, panel: Panel, settings: Settings) -> tuple[Sample, list[Any]]:
    """The sample with its moves, weighted and net of any controls, and their coefficients."""
    if settings.by_event:
        panel = weight_by_event(job, panel)
    if not (settings.controls or settings.fixed_effects):
        return choose_with_moves(job, panel, settings.sample), []
    sample = choose_set(job, panel, settings.sample)
    require_room(job, sample.units, sample.counts.firms)
    solver = firm_solver(sample.units, sample.counts.firms)
    sample, coefficients = take_out_controls(
        job, sample, solver, settings.controls, settings.fixed_effects, "worker"
    )
    return choose_with_moves(job, net_of_controls(job, sample), "all"), coefficients


def find_classes(
    job: Job, sample: Sample, settings: Settings, alone: Mask | None = None
) -> Classes:
    """Event weights say nothing about a firm's pay, so with them k-means counts each row once."""
    if settings.by_event:
        sample = replace(sample, columns=tuple(c for c in sample.columns if c != "weight"))
    return assign_classes(job, sample, settings.classes, settings.starts, settings.seed, alone)
