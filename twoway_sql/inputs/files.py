"""A file or a glob, as something that a query can select from."""

from ..job import Job
from ..sql import Sql

EXTENSIONS = ("parquet", "csv")


def open_file(job: Job, path: str) -> Sql:
    kind = "csv" if path.lower().endswith(".csv") else "parquet"
    return job.gateway.sql(f"inputs/files.{kind}", path=path)
