"""All the statistics of a result, from the sums that its run gathered or from its chunks."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from xarray import Dataset

from sep.results import layout
from sep.results.chunks import Cell, cells, extent, read_chunks
from sep.results.dataset import source_of
from sep.simulation.moments import Batches, RunningMoments
from sep.simulation.sums import REGIMES, Record, Sums

VARIABLE, BOUND, REGIME = "variable", "bound", "regime"


class Statistics(NamedTuple):
    moments: Dataset
    bounds: Dataset
    regimes: Dataset
    counts: Dataset


def gather(result: Dataset, variables: Sequence[str]) -> Statistics:
    """The statistics of each cell, pooled over its replications."""
    moments: list[Record] = []
    bounds: list[Record] = []
    regimes: list[Record] = []
    known, names = _known_sums(result), list(layout.bounds(result))
    summed = list(layout.variables(result)) if known else variables
    first = None
    for number, cell in enumerate(cells(result)):
        if not (sums := known.get(number)):
            sums = Sums(Batches(*extent(result)), len(summed), len(names))
            sums.add(read_chunks(result, cell, summed))
        first = first or sums.moments
        difference = _difference(result, summed, cell, sums.moments, first) if cell else {}
        moments.append(sums.moments.statistics() | sums.shape.statistics() | difference)
        bounds += sums.bound_records()
        regimes += sums.regime_records()
    asked = {VARIABLE: list(variables)}
    inner = {BOUND: names, REGIME: REGIMES, VARIABLE: summed}
    return Statistics(
        moments=_dataset(result, moments, {VARIABLE: summed}).sel(asked),
        bounds=_dataset(result, bounds, {BOUND: names}),
        regimes=_dataset(result, regimes, inner).sel(asked),
        counts=_dataset(result, [asdict(each) for each in tallies(result)], {}),
    )


def tallies(result: Dataset) -> list[layout.Tally]:
    """Of each cell."""
    known = {number: sums.statuses for number, sums in _known_sums(result).items()}
    status = result[[layout.STATUS]]
    return [layout.tally(status.isel(cell), known.get(i)) for i, cell in enumerate(cells(result))]


def _known_sums(result: Dataset) -> dict[int, Sums]:
    source = source_of(result)
    return source.sums if source else {}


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
            moments.add(chunk.values, own.batches.of(chunk.replication, chunk.period))
    return both[0].difference(both[1])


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
