"""Read a result a piece at a time, so that memory does not grow with the run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
    status: NDArray[np.int8]
    replication: Indices
    period: Indices
    step: Indices
    """A count that rises by one exactly from a period to the next of the same path."""


def open_edges(step: Indices, length: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which of these steps lack the period before, and the one after, in paths of that `length`."""
    breaks, period = np.diff(step) != 1, step % (length + 1)
    return np.append(True, breaks) & (period > 0), np.append(breaks, True) & (period < length - 1)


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
    replications, periods = extent(result)
    chosen = range(replications) if replication is None else range(replication, replication + 1)

    def read(key: str, paths: slice, span: slice) -> NDArray[Any]:
        where = {**cell, layout.REPLICATION: paths, layout.PERIOD: span}
        found = _read(result, key, where)
        if paired and key == layout.STATUS:
            return np.where(_read(result, key, {**where, **paired}) >= 0, found, layout.MISSING)
        return found

    names = [keys[name] for name in variables]
    return solved_chunks(read, names, bounds, chosen, range(periods), periods)


def solved_chunks(
    read: Callable[[str, slice, slice], NDArray[Any]],
    variables: Sequence[str],
    bounds: Sequence[str],
    replications: range,
    periods: range,
    length: int,
) -> Iterator[Chunk]:
    """Among these `replications` and `periods` of paths of that `length`. `read` takes a key."""
    for paths, span in _pieces(replications, periods):
        status = read(layout.STATUS, paths, span)
        if (solved := status >= 0).any():
            path, period = np.nonzero(solved)
            path, period = path + paths.start, period + span.start
            values = np.empty((len(variables), len(period)))
            binding = np.empty((len(bounds), len(period)), bool)
            for rows, keys in ((values, variables), (binding, bounds)):
                for row, key in zip(rows, keys, strict=True):
                    row[:] = read(key, paths, span)[solved]
            codes = status[solved].astype(np.int8)
            yield Chunk(values, binding, codes, path, period, path * (length + 1) + period)


def _pieces(replications: range, periods: range) -> Iterator[tuple[slice, slice]]:
    together = max(1, PERIODS_AT_ONCE // max(1, len(periods)))
    for path in replications[::together]:
        for start in periods[::PERIODS_AT_ONCE]:
            paths = slice(path, min(path + together, replications.stop))
            yield paths, slice(start, min(start + PERIODS_AT_ONCE, periods.stop))


def _read(result: "Dataset", key: str, where: Mapping[str, Any]) -> np.ndarray:
    piece = result.variables[key].isel(where, missing_dims="ignore")
    return np.atleast_2d(piece.values if piece.dims[-1] == layout.PERIOD else piece.values.T)
