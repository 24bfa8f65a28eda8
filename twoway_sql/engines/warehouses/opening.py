"""The engine that the option `source` names."""

from typing import Any

from ...errors import TwowayError
from ..addresses import SPARK_URL, is_postgres_url
from .engine import Engine


def open_engine(source: Any) -> Engine:
    """No message shows the value of `source`, which may hold a password in any form."""
    if isinstance(source, str) and is_postgres_url(source):
        from .postgres import Postgres

        return Postgres(source)
    is_session = any(kind.__name__ == "SparkSession" for kind in type(source).__mro__)
    if is_session or (isinstance(source, str) and source.startswith(SPARK_URL)):
        from .spark import Spark

        return Spark(source)
    if isinstance(source, Engine):
        return source
    raise TwowayError(
        "source must be a URL such as postgresql://user@host/database or sc://host:15002, or "
        f"a SparkSession. This {type(source).__name__} is none of those."
    )
