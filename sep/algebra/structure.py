"""What follows from which variables each equation holds, whatever the numbers."""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

Incidence = Sequence[Sequence[int]]


class Part(NamedTuple):
    equations: list[int]
    variables: list[int]


def _matrix(holds: Incidence, width: int) -> Any:
    columns = np.array([column for row in holds for column in row], np.int32)
    starts = np.cumsum([0, *map(len, holds)], dtype=np.int32)
    return csr_array((np.ones(len(columns)), columns, starts), shape=(len(holds), width))


def _matching(holds: Incidence, width: int) -> list[int]:
    """A variable of its own for as many equations as possible, and -1 for the others."""
    return csgraph.maximum_bipartite_matching(_matrix(holds, width), perm_type="column").tolist()


def _left_over(holds: Incidence, width: int) -> list[int]:
    """The rows that some largest matching leaves without a column."""
    matched = _matching(holds, width)
    owner = {column: row for row, column in enumerate(matched)}
    found = [row for row, column in enumerate(matched) if column < 0]
    seen = set(found)
    for row in found:
        found += [owner[column] for column in holds[row] if owner[column] not in seen]
        seen.update(owner[column] for column in holds[row])
    return sorted(seen)


def surplus(holds: Incidence, width: int) -> Part:
    """The equations that are too many for their variables, and the variables with too few."""
    held_by: list[list[int]] = [[] for _ in range(width)]
    for row, columns in enumerate(holds):
        for column in columns:
            held_by[column].append(row)
    return Part(_left_over(holds, width), _left_over(held_by, len(holds)))


def blocks(holds: Incidence) -> list[Part]:
    """The smallest parts of a square system that can be solved one after another."""
    size = len(holds)
    matched = _matching(holds, size)
    # With a unit root an equation is left over; it goes with a variable that is.
    spare = iter(sorted(set(range(size)) - set(matched)))
    matched = [column if column >= 0 else next(spare) for column in matched]
    owner = {column: row for row, column in enumerate(matched)}
    needs = [[owner[column] for column in row] for row in holds]
    labels = csgraph.connected_components(_matrix(needs, size), connection="strong")[1].tolist()
    order: TopologicalSorter[int] = TopologicalSorter()
    members: dict[int, list[int]] = {}
    for row, label in enumerate(labels):
        members.setdefault(label, []).append(row)
        order.add(label, *sorted({labels[other] for other in needs[row]} - {label}))
    return [Part(members[k], [matched[row] for row in members[k]]) for k in order.static_order()]
