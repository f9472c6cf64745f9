"""A result that is small enough to keep in memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.errors import Failure
from sep.model.model import Array
from sep.results.layout import FAILED
from sep.results.shape import Layout
from sep.results.source import Sink


class Memory(Sink):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        paths = (layout.cells, layout.replications)
        self._values = np.empty((len(layout.columns), *paths, layout.periods))
        for values, column in zip(self._values, layout.columns, strict=True):
            values[...] = column.blank
        self._extents = np.zeros(paths, np.int64)

    def write(self, cell: int, replication: int, start: int, rows: Array, hidden: Array) -> None:
        self._values[:, cell, replication, start : start + len(rows)] = rows.T
        self._extents[cell, replication] = start + len(rows)

    def fail(self, cell: int, replication: int, failure: Failure) -> None:
        self.failures[cell, replication] = failure
        if failure.period >= 1:
            self._values[self.layout.status, cell, replication, failure.period - 1] = FAILED

    def read(self, column: int, cell: int, replications: range, periods: range) -> NDArray[Any]:
        rows = self._values[column, cell, replications.start : replications.stop]
        return rows[:, periods.start : periods.stop]

    def extent(self, cell: int, replication: int) -> int:
        return int(self._extents[cell, replication])

    def arrays(self) -> list[NDArray[Any]]:
        """Each column in the shape of the layout."""
        return [
            values.reshape(self.layout.shape).astype(column.blank.dtype, copy=False)
            for values, column in zip(self._values, self.layout.columns, strict=True)
        ]
