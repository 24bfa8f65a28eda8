"""The sample of the BLM models: workers who are seen in two periods, or in two pairs of periods."""

from collections.abc import Sequence
from typing import Any

from ...errors import SampleError, TwowayError
from ...inputs.columns import Columns
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import Field, read_fields
from ...panel.records import Records


def read_periods(
    job: Job,
    data: Any,
    ids: dict[str, Any],
    periods: Sequence[int | str],
    count: int,
    worker_traits: Sequence[str] = (),
) -> Records:
    """The records of `count` periods: those listed, or else the earliest and the latest.

    It makes the scratch table `places`, which numbers them from 1 in the order of time.
    """
    if periods and len(periods) != count:
        raise TwowayError(
            f"periods lists {len(periods)}, but this model needs {count}, such as "
            f"{[2002, 2004] if count == 2 else [2001, 2002, 2004, 2005]}."
        )
    job.start_loading_kernels()
    gateway, source = job.gateway, open_source(job, data)
    fields, columns = read_fields(job, source, **ids), Columns(job, source)
    for i, text in enumerate(worker_traits):
        value = columns.value("worker_traits", text)
        fields[f"group_{i}"] = Field(f"worker_traits {text!r}", value, numeric=False)
    records = Records(job, source, fields)
    records.place_periods("This model")
    if not periods:
        found = [period for (period,) in gateway.run("blm/sample.periods")]
        periods = found if len(found) <= count else found[: count // 2] + found[-count // 2 :]
    records.keep_periods(periods)
    gateway.table("places", "blm/sample.places")
    if len(found := gateway.run("blm/sample.periods")) < count:
        raise SampleError(
            f"This model needs {count} different periods, and has only {len(found)}. "
            + ("List four, or use blm, which needs two." if count == 4 else "List two.")
        )
    gateway.names["half"] = count // 2
    return records


def keep_whole_histories(job: Job, records: Records, count: int, needs_stayers: bool) -> None:
    """With `needs_stayers`, firms that k-means cannot classify go, with their movers."""
    periods = [period for (period,) in job.gateway.run("blm/sample.periods")]
    records.apply("seen in every period", "blm/sample.drop_incomplete")
    if not records.counts.workers:
        raise SampleError(
            f"No worker is seen in {'both' if count == 2 else 'all'} of the periods "
            f"{', '.join(periods[:-1])} and {periods[-1]}. List {count} that are closer together "
            "in the periods option."
        )
    if count == 4:
        records.apply("one firm in each pair of periods", "blm/sample.drop_other_moves")
    _, workers, _, movers = records.counts
    where = "both periods" if count == 2 else "all four periods, at one firm in each pair of them"
    if not movers:
        raise SampleError(
            f"There are no movers among the {workers:,} workers who are seen in {where}. Choose "
            "other periods, between which workers change firms."
        )
    if movers == workers and (needs_stayers or count == 4):
        raise SampleError(
            f"There are no stayers among the {workers:,} workers who are seen in {where}. "
            + (
                "Firms are classified by their stayers, so give as classes a stored classify fit."
                if count == 2
                else "The dynamic model needs workers who stay at one firm in all four."
            )
        )
    if needs_stayers:
        records.apply("firm has a stayer", "blm/sample.drop_firms_without_stayers")
        if not records.counts.movers:
            raise SampleError(
                f"All {movers:,} movers leave or join a firm with no stayer, and firms are "
                "classified by their stayers. Give as classes a stored classify fit."
            )
