"""All the statistics of a result, in one pass over its chunks."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from xarray import Dataset

from sep.results import layout
from sep.results.chunks import Cell, Chunk, cells, extent, read_chunks
from sep.simulation.moments import Batches, RunningMoments, Shape
from sep.simulation.spells import Spells

VARIABLE, BOUND, REGIME = "variable", "bound", "regime"
REGIMES = ("at", "away")
_FEWEST_SPELLS = 5
"""Fewer say nothing of how spells differ, so the moments at the bound get no standard error."""

Record = Mapping[str, Any]


class Statistics(NamedTuple):
    moments: Dataset
    bounds: Dataset
    regimes: Dataset
    counts: Dataset


class _Gatherer:
    """The running sums of one cell."""

    def __init__(self, result: Dataset, variables: int) -> None:
        replications, periods = extent(result)
        bounds = range(len(layout.bounds(result)))
        self.batches = Batches(replications, periods)
        self.moments = RunningMoments(variables, self.batches)
        self.shape = Shape(self.moments)
        self.binding = RunningMoments(len(bounds), self.batches)
        self.spells = [Spells(periods) for _ in bounds]
        self.regimes = [[RunningMoments(variables, self.batches) for _ in REGIMES] for _ in bounds]

    def add(self, chunk: Chunk) -> None:
        batch = self.batches.of(chunk)
        self.moments.add(chunk.values, batch)
        self.shape.add(chunk.values, chunk.step)
        self.binding.add(chunk.binding.astype(float), batch)
        for binds, spells, regimes in zip(chunk.binding, self.spells, self.regimes, strict=True):
            spells.add(chunk.step[binds])
            for regime, within in zip(regimes, (binds, ~binds), strict=True):
                regime.add(chunk.values[:, within], batch[within])

    def bound_records(self) -> list[Record]:
        errors = self.binding.statistics()["mean_se"]
        return [
            {"frequency": at.counts.sum() / self.moments.size, "frequency_se": error}
            | spells.statistics()
            for (at, _), error, spells in zip(self.regimes, errors, self.spells, strict=True)
        ]

    def regime_records(self) -> list[Record]:
        records = []
        for spells, regimes in zip(self.spells, self.regimes, strict=True):
            at, away = (regime.statistics() for regime in regimes)
            if spells.count < _FEWEST_SPELLS:
                at["mean_se"] = at["std_se"] = np.full_like(at["mean"], np.nan)
            records += [at, away]
        return list(records)


def gather(result: Dataset, variables: Sequence[str]) -> Statistics:
    """The statistics of each cell, pooled over its replications."""
    moments: list[Record] = []
    bounds: list[Record] = []
    regimes: list[Record] = []
    first = None
    for cell in cells(result):
        sums = _Gatherer(result, len(variables))
        for chunk in read_chunks(result, cell, variables):
            sums.add(chunk)
        first = first or sums.moments
        difference = _difference(result, variables, cell, sums.moments, first) if cell else {}
        moments.append(sums.moments.statistics() | sums.shape.statistics() | difference)
        bounds += sums.bound_records()
        regimes += sums.regime_records()
    counts = [_counts(result, cell) for cell in cells(result)]
    names = list(layout.bounds(result))
    return Statistics(
        moments=_dataset(result, moments, {VARIABLE: variables}),
        bounds=_dataset(result, bounds, {BOUND: names}),
        regimes=_dataset(result, regimes, {BOUND: names, REGIME: REGIMES, VARIABLE: variables}),
        counts=_dataset(result, counts, {}),
    )


def _difference(
    result: Dataset,
    variables: Sequence[str],
    cell: Cell,
    own: RunningMoments,
    first: RunningMoments,
) -> dict[str, Any]:
    """The cell's means less the first cell's, over the periods that both have solved."""
    if own.size == first.size == np.prod(extent(result)):
        return own.difference(first)
    origin = dict.fromkeys(cell, 0)
    both = [RunningMoments(len(variables), own.batches) for _ in range(2)]
    for moments, (one, other) in zip(both, [(cell, origin), (origin, cell)], strict=True):
        for chunk in read_chunks(result, one, variables, paired=other):
            moments.add(chunk.values, own.batches.of(chunk))
    return both[0].difference(both[1])


def _counts(result: Dataset, cell: Cell) -> Record:
    return asdict(layout.tally(result[[layout.STATUS]].isel(cell)))


def _dataset(result: Dataset, records: list[Record], inner: Mapping[str, Sequence[str]]) -> Dataset:
    """`records` run through the cells, and within each through the `inner` dimensions."""
    taken = {VARIABLE, BOUND, REGIME, *(records[0] if records else ())}
    coords: dict[str, Any] = {  # a swept parameter may be called `mean` or `bound`
        layout.claim(name, taken): result[name].values for name in layout.cell_dimensions(result)
    }
    coords |= {name: list(labels) for name, labels in inner.items()}
    shape = [len(labels) for labels in coords.values()]
    arrays = {
        key: (list(coords), np.reshape([record[key] for record in records], shape))
        for key in (records[0] if records else ())
    }
    return Dataset(arrays, coords)
