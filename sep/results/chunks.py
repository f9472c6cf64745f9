"""Read a result a piece at a time, so that memory does not grow with the run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sep.model.model import Array
from sep.results import layout

if TYPE_CHECKING:
    from xarray import Dataset

Indices = NDArray[np.int64]
Cell = Mapping[str, int]
"""Positions along the dimensions of a sweep or a comparison."""

PERIODS_AT_ONCE = 16_384


@dataclass(frozen=True)
class Chunk:
    """Solved periods in order, path after path. Positions count from 0."""

    values: Array
    """(variables, periods)"""
    binding: NDArray[np.bool_]
    """(bounds, periods)"""
    replication: Indices
    period: Indices
    step: Indices
    """A count that rises by one exactly from a period to the next of the same path."""


def cells(result: "Dataset") -> list[dict[str, int]]:
    """Each cell of a result; one with no positions if it is neither sweep nor comparison."""
    names = layout.cell_dimensions(result)
    shape = [result.sizes[name] for name in names]
    return [dict(zip(names, positions, strict=True)) for positions in np.ndindex(*shape)]


def extent(result: "Dataset") -> tuple[int, int]:
    """Its replications and periods."""
    return result.sizes.get(layout.REPLICATION, 1), result.sizes[layout.PERIOD]


def read_chunks(
    result: "Dataset",
    cell: Cell,
    variables: Sequence[str],
    replication: int | None = None,
    *,
    paired: Cell | None = None,
) -> Iterator[Chunk]:
    """The solved periods of a cell, or of one of its replications.

    With `paired`, only those that are solved in that cell too.
    """
    keys, bounds = layout.variables(result), list(layout.bounds(result).values())
    periods = extent(result)[1]
    for paths, span in _pieces(*extent(result), replication):
        where = {**cell, layout.REPLICATION: paths, layout.PERIOD: span}
        solved = _read(result, layout.STATUS, where) >= 0
        if paired:
            solved &= _read(result, layout.STATUS, {**where, **paired}) >= 0
        if solved.any():
            path, period = np.nonzero(solved)
            path, period = path + paths.start, period + span.start
            values = np.empty((len(variables), len(period)))
            binding = np.empty((len(bounds), len(period)), bool)
            for rows, names in ((values, [keys[name] for name in variables]), (binding, bounds)):
                for row, key in zip(rows, names, strict=True):
                    row[:] = _read(result, key, where)[solved]
            yield Chunk(values, binding, path, period, path * (periods + 1) + period)


def _pieces(replications: int, periods: int, only: int | None) -> Iterator[tuple[slice, slice]]:
    first, last = (0, replications) if only is None else (only, only + 1)
    together = max(1, PERIODS_AT_ONCE // max(1, periods))
    for path in range(first, last, together):
        for start in range(0, periods, PERIODS_AT_ONCE):
            yield slice(path, min(path + together, last)), slice(start, start + PERIODS_AT_ONCE)


def _read(result: "Dataset", key: str, where: Mapping[str, Any]) -> np.ndarray:
    piece = result.variables[key].isel(where, missing_dims="ignore")
    return np.atleast_2d(piece.values if piece.dims[-1] == layout.PERIOD else piece.values.T)
