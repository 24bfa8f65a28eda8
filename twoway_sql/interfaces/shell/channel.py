"""The worker's end of the two pipes to the shell's extension.

A number is 8 bytes in the machine's order, and a block is a number and then that many bytes. An
outcome is a block that holds DuckDB's error, or nothing. The extension opens a call with two
blocks, its working folder and the macro's request. The worker then gives commands:

    RUN statement    is answered by an outcome and, on success, the count and names of the columns;
    FETCH rows       by chunks of the last result until that many rows are sent, 0, and an outcome;
    APPEND table     by an outcome and, on success, the most rows that a chunk may have. The
                     worker sends chunks and 0, and gets another outcome;
    REPLY query      by nothing: it ends the call, whose value is that of the query.

A chunk is its number of rows, and then its columns as in `columns.py` and `arrow.py`.
"""

import sys
from enum import IntEnum
from io import BufferedReader, BufferedWriter, FileIO

import duckdb

_BUFFER_SIZE = 2**16
_NUMBER_SIZE = 8

# DuckDB starts a message with its kind: "Out of Memory Error: ..." is an OutOfMemoryException.
_ERRORS: dict[str, type[duckdb.Error]] = {
    name.removesuffix("Exception").lower(): kind
    for name, kind in vars(duckdb).items()
    if isinstance(kind, type) and issubclass(kind, duckdb.Error)
}
_ERRORS["transactioncontext"] = duckdb.TransactionException


class Command(IntEnum):
    RUN = 1
    FETCH = 2
    APPEND = 3
    REPLY = 4


class Channel:
    """Once `closed`, every use raises `duckdb.ConnectionException`."""

    def __init__(self, reads: int, writes: int) -> None:
        self._input = BufferedReader(FileIO(reads, "r"), _BUFFER_SIZE)
        self._output = BufferedWriter(FileIO(writes, "w"), _BUFFER_SIZE)
        self.closed = False

    def send(self, data: bytes | memoryview) -> None:
        self._check()
        try:
            self._output.write(data)
        except OSError:
            self._check(failed=True)

    def send_number(self, number: int) -> None:
        self.send(number.to_bytes(_NUMBER_SIZE, sys.byteorder))

    def send_block(self, data: bytes | memoryview) -> None:
        self.send_number(len(data))
        self.send(data)

    def command(self, command: Command, argument: str | int) -> None:
        if isinstance(argument, str) and "\0" in argument:
            # The C API would run the statement up to there.
            raise duckdb.ParserException("Parser Error: A statement holds a NUL character.")
        encoded = argument.encode() if isinstance(argument, str) else argument
        self.send_number(command)
        if isinstance(encoded, int):
            self.send_number(encoded)
        else:
            self.send_block(encoded)

    def number(self) -> int:
        return int.from_bytes(self._receive(_NUMBER_SIZE), sys.byteorder)

    def block(self) -> bytes:
        return self._receive(self.number())

    def text(self) -> str:
        return self.block().decode(errors="replace")

    def outcome(self) -> None:
        """Raise the error that the last command met, if any."""
        if message := self.text():
            kind = message.partition(" Error: ")[0].replace(" ", "").lower()
            raise _ERRORS.get(kind, duckdb.Error)(message)

    def _receive(self, size: int) -> bytes:
        self._check()
        try:
            self._output.flush()
            data = self._input.read(size)
        except OSError:
            self._check(failed=True)
        self._check(failed=len(data) < size)
        return data

    def _check(self, failed: bool = False) -> None:
        self.closed |= failed
        if self.closed:
            raise duckdb.ConnectionException("Connection Error: The shell has left the call.")
