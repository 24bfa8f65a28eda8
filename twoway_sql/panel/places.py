"""Ties arrays to records by a row's place in its table.

Once rows are deleted, any commit may close the gaps and so change the rowids, even of a temporary
table. Only the order of the rows lasts. So a rowid is used in the transaction that read it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ..engines.gateway import Gateway
from ..sql import Sql
from ..udfs.jit import Integers


def in_order(gateway: Gateway) -> Sql:
    """What a scan needs to give its rows in their order. Only a locked session needs anything."""
    return Sql("" if gateway.row("panel/controls.keeps_order")[0] else "ORDER BY rowid")


def rowids_now(gateway: Gateway, records: Sql) -> Integers:
    """Of at least one row."""
    order = in_order(gateway)
    return gateway.arrays("panel/numbered.rowids", records=records, order=order)["rowid"]


@contextmanager
def fixed_rowids(gateway: Gateway, records: Sql) -> Iterator[Integers]:
    """The rowid at each place, which holds within this context."""
    with gateway.transaction():
        yield rowids_now(gateway, records)
