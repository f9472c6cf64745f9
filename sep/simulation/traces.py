"""A run of any length, reduced to what a picture has room for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from xarray import Dataset

from sep.model.model import Array
from sep.results import layout
from sep.results.chunks import Cell, extent, read_chunks
from sep.simulation.spells import Spell, Spells

_DRAWN_IN_FULL = 2500
_BINS = 200
_MOST_CLASSES = 50


@dataclass(frozen=True)
class Trace:
    """A stretch of one path, in bins of `width` periods. A bin with none solved holds NaN."""

    width: int
    centres: Array
    low: Array
    """(variables, bins), as are `high` and `mean`."""
    high: Array
    mean: Array
    binding: Array
    """(bounds, bins): the share of each bin's periods that are at the bound."""


def trace(
    result: Dataset, cell: Cell, variables: Sequence[str], replication: int, span: slice
) -> Trace:
    stretch = result.isel({layout.PERIOD: span})
    periods = stretch.indexes[layout.PERIOD]
    width = 1 if len(periods) <= _DRAWN_IN_FULL else _round_up(len(periods) / _BINS)
    firsts = np.arange(0, len(periods), width)
    low, high = np.full((2, len(variables), len(firsts)), np.nan)
    sums, counts = np.zeros_like(low), np.zeros(len(firsts))
    binding = np.zeros((len(layout.bounds(result)), len(firsts)))
    for chunk in read_chunks(stretch, cell, variables, replication):
        bins, starts, sizes = np.unique(
            chunk.period // width, return_index=True, return_counts=True
        )
        low[:, bins] = np.fmin(low[:, bins], np.minimum.reduceat(chunk.values, starts, axis=1))
        high[:, bins] = np.fmax(high[:, bins], np.maximum.reduceat(chunk.values, starts, axis=1))
        sums[:, bins] += np.add.reduceat(chunk.values, starts, axis=1)
        binding[:, bins] += np.add.reduceat(chunk.binding.astype(float), starts, axis=1)
        counts[bins] += sizes
    lasts = np.minimum(firsts + width, len(periods)) - 1
    centres = (periods[firsts].to_numpy() + periods[lasts].to_numpy()) / 2
    counts[counts == 0] = np.nan
    return Trace(width, centres, low, high, sums / counts, binding / counts)


def _round_up(width: float) -> int:
    power = 10 ** int(np.log10(width))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= width)


@dataclass(frozen=True)
class Highlight:
    """The path worth showing, and the longest spell in it if any bound binds."""

    replication: int
    bound: str | None = None
    spell: Spell | None = None


def highlight(result: Dataset, cell: Cell) -> Highlight:
    """The path with the longest spell at any bound; else the first with a solved period."""
    spells = {name: Spells(extent(result)[1]) for name in layout.bounds(result)}
    first = None
    for chunk in read_chunks(result, cell, []):
        first = int(chunk.replication[0]) if first is None else first
        for binds, counter in zip(chunk.binding, spells.values(), strict=True):
            counter.add(chunk.step, binds)
    bound = max(spells, key=lambda name: spells[name].longest.length, default=None)
    if bound is None or not spells[bound].count:
        return Highlight(first or 0)
    return Highlight(spells[bound].longest.replication, bound, spells[bound].longest)


@dataclass(frozen=True)
class Histograms:
    edges: Array
    """(variables, classes + 1), the same in every cell."""
    shares: Array
    """(cells, variables, classes)"""


def _edges(low: Array, high: Array, classes: int) -> Array:
    """One edge lies where the first cell ends, so that no bar reaches past its bound."""
    least, most = np.nan_to_num([np.fmin.reduce(low), np.fmax.reduce(high)])
    margin = 1e-9 * (1 + abs(least))
    least, most = least - margin, most + margin
    width = (most - least) / (classes - 1)
    limit = np.where(low[0] - least > most - high[0], low[0] - margin, high[0] + margin)
    start = np.where(np.isnan(limit), least, limit - np.ceil((limit - least) / width) * width)
    return start[:, None] + width[:, None] * np.arange(classes + 1)


def histograms(result: Dataset, cells: Sequence[Cell], variables: Sequence[str]) -> Histograms:
    """Over all replications."""
    low, high = np.full((2, len(cells), len(variables)), np.nan)
    for index, cell in enumerate(cells):
        for chunk in read_chunks(result, cell, variables):
            low[index] = np.fmin(low[index], np.fmin.reduce(chunk.values, axis=1))
            high[index] = np.fmax(high[index], np.fmax.reduce(chunk.values, axis=1))
    classes = min(_MOST_CLASSES, int(np.sqrt(np.prod(extent(result)))))
    edges = _edges(low, high, classes)
    counts = np.zeros((len(cells), len(variables), classes))
    for rows, cell in zip(counts, cells, strict=True):
        for chunk in read_chunks(result, cell, variables):
            for row, values, limits in zip(rows, chunk.values, edges, strict=True):
                row += np.histogram(values, classes, (limits[0], limits[-1]))[0]
    return Histograms(edges, counts / np.maximum(counts.sum(axis=2, keepdims=True), 1))
