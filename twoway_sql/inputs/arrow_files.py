"""Arrow and Feather files. The used columns go to Parquet, to be matched by its rules."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import TwowayError
from ..jobs.job import Job
from .file_notes import FileRelation, numbered_twins
from .file_paths import File, scratch_path
from .parquet import read_parquet
from .request import Request


def scratch_writer(file: File, schema: pa.Schema) -> pq.ParquetWriter:
    """The file is read once, so nothing that saves space pays."""
    return pq.ParquetWriter(
        file.path, schema, compression="none", use_dictionary=False, write_statistics=False
    )


def read_arrow(job: Job, files: list[File], request: Request) -> FileRelation:
    copies = [File(file.label, scratch_path(job)) for file in files]
    names = [_copy(job, file, copy, request) for file, copy in zip(files, copies, strict=True)]
    stacked = read_parquet(job, copies, request)
    stacked.notes.names = names[0]
    return stacked


def _copy(job: Job, file: File, copy: File, request: Request) -> list[str]:
    """Returns the names of all the file's columns."""
    try:
        with pa.memory_map(file.path) as source:
            schema, batches = _open(file, source)
            names = numbered_twins(schema.names)
            wanted = request.wanted(names)
            places = [names.index(name) for name in wanted]
            kept = pa.schema(zip(wanted, (_plain(schema.types[at]) for at in places), strict=True))
            with scratch_writer(copy, kept) as writer:
                for batch in batches:
                    job.pause()
                    writer.write_batch(batch.select(places).rename_columns(wanted).cast(kept))
        return names
    except (pa.ArrowException, OSError) as error:
        raise TwowayError(
            f"{file.label} cannot be read in Arrow format ({error}). If it is cut short or "
            "damaged, copy or export it again."
        ) from error


def _open(file: File, source: Any) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    if file.start(4) == b"FEA1":
        from pyarrow import feather

        table = feather.read_table(source)
        return table.schema, iter(table.to_batches())
    if file.start(6) == b"ARROW1":
        reader = pa.ipc.open_file(source)
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    reader = pa.ipc.open_stream(source)
    return reader.schema, iter(reader)


def _plain(type: pa.DataType) -> pa.DataType:
    """Polars writes text as views, which Parquet cannot hold as the values of categories."""
    if pa.types.is_dictionary(type):
        return pa.dictionary(pa.int32(), _plain(type.value_type))
    return pa.large_string() if pa.types.is_string_view(type) else type
