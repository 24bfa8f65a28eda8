"""The shell's database as the gateway needs it, reached over the pipes to the extension."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

import duckdb
import pyarrow as pa

from ...engines.backend import BATCH_ROWS, Backend
from ...sql import Sql, identifier, joined, render
from . import arrow
from .channel import Channel, Command
from .columns import Column

_ALL_ROWS = 2**63


class PipeBackend(Backend):
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._statements = 0

    def execute(self, statement: str) -> list[tuple[Any, ...]]:
        names = self._run(statement)
        return [
            row
            for chunk in self._fetch(len(names), _ALL_ROWS)
            for row in zip(*(column.values() for column in chunk), strict=True)
        ]

    def stream(self, query: str) -> Iterator[pa.RecordBatch]:
        """Batches are as long as a connection's, so that sums over them round in the same way."""
        names, position = self._run(query), self._statements
        held: list[pa.RecordBatch] = []
        more = True
        while more:
            if position != self._statements:
                raise duckdb.InvalidInputException(
                    "Invalid Input Error: Another statement ran before all rows were read."
                )
            wanted = BATCH_ROWS - sum(map(len, held))
            chunks = self._fetch(len(names), wanted)
            more = sum(chunk[0].rows for chunk in chunks) >= wanted
            held += [arrow.batch_of(names, chunks)] if chunks else []
            if held:
                (batch,) = pa.Table.from_batches(held).combine_chunks().to_batches()
                held = [batch.slice(BATCH_ROWS)] if len(batch) > BATCH_ROWS else []
                yield batch.slice(0, BATCH_ROWS)

    @contextmanager
    def expose(self, data: Any) -> Iterator[str]:
        """The rows are copied to a temporary table: the shell cannot see this process's memory."""
        reader, name = arrow.reader_of(data), f"__twoway_input_{uuid4().hex}"
        table = identifier("temp", "main", name)
        columns = [Sql(f"{identifier(f.name)} {arrow.sql_type(f)}") for f in reader.schema]
        self.execute(render("shell/session.create_input", table=table, columns=joined(columns)))
        try:
            for batch in filter(len, reader):
                self._append(name, batch)
            yield table
        finally:
            # This fails in an aborted transaction, and the extension then drops the table.
            with suppress(duckdb.Error):
                self.execute(render("gateway.drop_scratch", table=table))

    def _run(self, statement: str) -> list[str]:
        self._statements += 1
        self._channel.command(Command.RUN, statement)
        self._channel.outcome()
        return [self._channel.text() for _ in range(self._channel.number())]

    def _fetch(self, columns: int, wanted: int) -> list[list[Column]]:
        self._channel.command(Command.FETCH, wanted)
        chunks = []
        while rows := self._channel.number():
            chunks.append([Column.receive(self._channel, rows) for _ in range(columns)])
        self._channel.outcome()
        return chunks

    def _append(self, table: str, batch: pa.RecordBatch) -> None:
        try:
            columns = list(map(arrow.Outgoing, batch.columns))
        except pa.ArrowInvalid as error:
            raise duckdb.ConversionException(f"Conversion Error: {error}") from None
        self._channel.command(Command.APPEND, table)
        self._channel.outcome()
        step = self._channel.number()
        for start in range(0, len(batch), step):
            stop = min(start + step, len(batch))
            self._channel.send_number(stop - start)
            for column in columns:
                column.send(self._channel, start, stop)
        self._channel.send_number(0)
        self._channel.outcome()
