"""The shape and the labels of a result, apart from its numbers."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from sep.results.layout import PERIOD, REPLICATION, Column


@dataclass(frozen=True)
class Layout:
    """A result is cells by replications by periods; cells are numbered row by row from 0."""

    dimensions: dict[str, list[Any]]
    """The labels of each dimension that spans the cells."""
    replications: int
    periods: int
    columns: list[Column]
    attrs: dict[str, Any]

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.dimensions.values())

    @property
    def cells(self) -> int:
        return math.prod(self.cell_shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.cell_shape, self.replications, self.periods)

    @property
    def dimension_names(self) -> tuple[str, ...]:
        return (*self.dimensions, REPLICATION, PERIOD)

    def cell_labels(self) -> list[tuple[Any, ...]]:
        return list(itertools.product(*self.dimensions.values()))

    def path_labels(self, cell: tuple[Any, ...], replication: int) -> dict[str, Any]:
        """The coordinates of a path, from the labels of its cell."""
        labels = dict(zip(self.dimensions, cell, strict=True))
        return labels | {REPLICATION: replication + 1} if self.replications > 1 else labels

    def positions(self, *roles: str) -> list[int]:
        """Where the columns of these roles are."""
        return [i for i, column in enumerate(self.columns) if column.role in roles]

    @property
    def status(self) -> int:
        return self.positions("status")[0]
