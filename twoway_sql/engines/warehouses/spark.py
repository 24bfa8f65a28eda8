"""Spark, through the user's session or a Spark Connect URL.

Spark has no transaction. The columns that a job needs are read once and held by the executors as
a local checkpoint, and so are the rows that stay. That takes no right but to read.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, TypeVar
from uuid import uuid4

import pyarrow as pa

from ...errors import EngineError, TwowayError
from ...sql import literal
from ..addresses import Address
from .dialects import SPARK
from .engine import Origin, Query, Relation, Stored, driver

Value = TypeVar("Value")

_SAME_TYPES = {
    **{name.lower(): name for name in ("TINYINT", "SMALLINT", "BIGINT", "FLOAT", "DOUBLE")},
    **{"int": "INTEGER", "boolean": "BOOLEAN", "date": "DATE"},
}
# Otherwise integers would overflow in silence, and text constants be read in other ways.
SETTINGS = {
    "spark.sql.ansi.enabled": "true",
    "spark.sql.variable.substitute": "false",
    "spark.sql.parser.escapedStringLiterals": "false",
}


def stored(name: str, type: str, zone: str = "UTC") -> Stored | None:
    """How to read a column of one of Spark's types, if DuckDB has its like."""
    column = SPARK.quote(name)
    if type in _SAME_TYPES or re.fullmatch(r"decimal\(\d+,\d+\)", type):
        return Stored(_SAME_TYPES.get(type, type.upper()), column)
    if re.match(r"string|(var)?char", type):
        return Stored("VARCHAR", SPARK.forms["text"].format(column), ignores_case="collate" in type)
    if type == "timestamp":
        # A cast would go by the session's time zone.
        utc = f"TIMESTAMP_NTZ '1970-01-01' + INTERVAL '0.000001' SECOND * UNIX_MICROS({column})"
        return Stored("TIMESTAMP", f"CONVERT_TIMEZONE('UTC', {literal(zone)}, {utc})")
    if type.startswith("timestamp"):
        return Stored("TIMESTAMP", f"CAST({column} AS TIMESTAMP_NTZ)")
    return None


class Spark:
    dialect = SPARK

    def __init__(self, source: Any) -> None:
        self._end, self._prefix = ExitStack(), f"twoway_{uuid4().hex[:12]}_"
        self._address = Address(source) if isinstance(source, str) else None
        self.label = self._address.label if self._address else "Spark"
        self.session = source
        if self._address:
            connect = driver("pyspark.sql.connect.session", "spark").SparkSession
        try:
            if self._address:
                self.session = self.attempt(lambda: connect.builder.remote(source).create())
                self._end.callback(self.session.stop)
                # By default the client keeps trying an absent server for ten minutes.
                policy = driver("pyspark.sql.connect.client.retries", "spark").DefaultPolicy
                self.session.client.set_retry_policies([policy(max_retries=4)])
            self.attempt(self._configure)
        except EngineError as error:
            self.close()
            raise TwowayError(str(error)) from None

    def _configure(self) -> None:
        if int((version := self.session.version).split(".")[0]) < 4:
            raise EngineError(f"This is Spark {version}, and source needs 4.0 or later.")
        conf = self.session.conf
        for key, value in SETTINGS.items():
            if (own := conf.get(key)) != value:
                conf.set(key, value)
                self._end.callback(conf.set, key, own)

    def close(self) -> None:
        with suppress(Exception):
            self._end.close()

    def find(self, parts: Sequence[tuple[str, bool]], zone: str) -> Origin:
        table = SPARK.quote(*(part for part, _ in parts))
        if not self.attempt(lambda: self.session.catalog.tableExists(table)):
            raise TwowayError(
                f"There is no table or view named {'.'.join(part for part, _ in parts)!r} in "
                f"{self.label}. Name one, or make a view of a DataFrame with createTempView."
            )
        types = self.attempt(lambda: self.session.table(table).dtypes)
        columns = {name: stored(name, type, zone) for name, type in types}
        return Origin(
            table,
            {name: column for name, column in columns.items() if column},
            {name: type for name, type in types if not columns[name]},
        )

    def send(self, relation: Relation, rows: Sequence[pa.RecordBatch]) -> Any:
        types = {name: SPARK.type(type) for name, type in relation.columns.items()}
        schema = ", ".join(f"{SPARK.quote(name)} {type}" for name, type in types.items())
        data = pa.Table.from_batches(rows) if sum(map(len, rows)) else []
        return self.attempt(lambda: self.session.createDataFrame(data, schema))

    def keep(self, relation: Relation, query: Query) -> Any:
        return self._run(query, lambda frame: frame.localCheckpoint(eager=True))

    def fetch(self, query: Query) -> Iterator[pa.RecordBatch]:
        yield from self._run(query, lambda frame: frame.toArrow()).combine_chunks().to_batches()

    def _run(self, query: Query, action: Callable[[Any], Value]) -> Value:
        """The views that give relations their names last for one query."""

        def run() -> Value:
            with ExitStack() as views:
                names = []
                for relation in query.reads:
                    if relation.handle is not None:
                        view = self._prefix + relation.name
                        relation.handle.createTempView(view)
                        views.callback(self.session.catalog.dropTempView, view)
                        names.append(f"{SPARK.quote(relation.name)} AS (SELECT * FROM {view})")
                clause = f"WITH {', '.join(names)}\n" if names else ""
                return action(self.session.sql(clause + query.text))

        return self.attempt(run)

    def attempt(self, work: Callable[[], Value]) -> Value:
        """Spark fails with errors of its own, of py4j, of gRPC and of sockets."""
        try:
            return work()
        except (EngineError, TwowayError, MemoryError):
            raise
        except Exception as error:
            text = f"{type(error).__name__}: {error}"
        text = self._address.scrub(text) if self._address else text
        if own := re.search(r"(twoway_sql: .*\.) SQLSTATE", text):
            raise EngineError(own[1])
        reason = re.split(r"\n\s+at |\nJVM stacktrace|; line \d+ pos|\n== SQL", text)[0].strip()
        if re.search(
            r"(?i)Py4JNetworkError|Connection(Refused|Reset)|UNAVAILABLE|RETRIES_?EXCEEDED|_jsc|"
            r"stopped SparkContext|SparkContext was shut down|NO_ACTIVE|SESSION_C(LOSED|HANGED)",
            text,
        ):
            raise EngineError(
                f"The connection to {self.label} was lost or never made, and nothing was stored. "
                f"Check that the session is running, and run the job again. {reason[:300]}"
            )
        raise EngineError(f"Spark said: {reason[:1000]}")
