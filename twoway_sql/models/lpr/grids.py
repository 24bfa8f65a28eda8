"""Result tables of `lpr` from arrays that broadcast together, with a row for each element."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...engines.gateway import Gateway
from ...results.tables import Table
from ...sql import Sql, aliased, identifier, joined, render

# Labels, and the array of their positions.
Labelled = tuple[Sequence[str], ArrayLike]


def down(labels: Sequence[str]) -> Labelled:
    """Labels that run down the rows of a matrix."""
    return labels, np.arange(len(labels))[:, None]


class Grids:
    """`queries` has the query of each table that was added, by name."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self.queries: dict[str, Sql] = {}

    def add(self, table: Table, *columns: ArrayLike | Labelled) -> None:
        """The table's columns in order. A text column is `Labelled`. NaN becomes NULL."""
        gateway, arrays, selected = self._gateway, [], []
        for column, values in zip(table.columns, columns, strict=True):
            name = identifier(column.name)
            if isinstance(values, tuple):
                labels, values = values
                value = render("lpr/results.label", column=name, labels=list(labels))
            else:
                value = render("lpr/results.number", column=name, type=Sql(column.type))
            arrays.append(np.asarray(values, np.float64))
            selected.append(aliased(value, column.name))
        flat = [array.ravel() for array in np.broadcast_arrays(*arrays)]
        numbers = {column.name: array for column, array in zip(table.columns, flat, strict=True)}
        loaded = gateway.load(line=np.arange(len(flat[0])), **numbers)
        self.queries[table.name] = render(
            "lpr/results.table", columns=joined(selected), numbers=loaded
        )
