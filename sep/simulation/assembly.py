"""Workers put a store's chunks together, and sum each one up while they have it in memory."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from sep.results.chunks import solved_chunks
from sep.results.layout import Layout
from sep.results.run import Sink
from sep.simulation.moments import Batches
from sep.simulation.sums import Sums

if TYPE_CHECKING:  # A run that stays in memory does not wait for the codecs to load.
    from sep.results.store.chunks import Contents, Receipt
    from sep.results.store.writer import Assembly, Writer

_SECONDS_A_VALUE = 3e-8


class ChunkJob(NamedTuple):
    task: "Assembly"


@dataclass(frozen=True)
class Assembled:
    receipt: "Receipt"
    sums: Sums | None


def assemble(assembly: "Assembly") -> Assembled | None:
    """None if this worker cannot see the store, or cannot write to it."""
    with suppress(OSError):
        return _summed(assembly, assembly.run())
    return None


def _summed(assembly: "Assembly", contents: "Contents") -> Assembled:
    if not assembly.is_last:
        return Assembled(contents.receipt, None)
    layout = assembly.chunks.layout
    arrays = {x.key: array for x, array in zip(layout.columns, contents.arrays(), strict=True)}
    paths, periods = (
        range(covered.start, min(covered.stop, size))
        for covered, size in zip(
            assembly.chunks.covers(assembly.place), layout.shape[-2:], strict=True
        )
    )

    def read(key: str, some: slice, span: slice) -> NDArray[Any]:
        rows = slice(some.start - paths.start, some.stop - paths.start)
        return arrays[key][rows, span.start - periods.start : span.stop - periods.start]

    keys = [[layout.columns[i].key for i in layout.positions(x)] for x in ("variable", "bound")]
    sums = empty_sums(layout, paths, periods)
    sums.add(solved_chunks(read, keys[0], keys[1], paths, periods, layout.periods))
    return Assembled(contents.receipt, sums)


def empty_sums(layout: Layout, paths: range, periods: range) -> Sums:
    """With room for these paths and periods."""
    batches = Batches(layout.replications, layout.periods)
    counts = (len(layout.positions(role)) for role in ("variable", "bound"))
    return Sums(batches, next(counts), next(counts), batches.among(paths, periods))


class Assembler:
    """The coordinator's side. It has nothing to do for a run that stays in memory."""

    def __init__(self, sink: Sink) -> None:
        self._sink, self._store = sink, cast("Writer", sink)
        self._sums: dict[int, Sums] = {}

    @property
    def left(self) -> int:
        return self._store.assemblies_left if self._sink.is_store else 0

    @property
    def finished(self) -> bool:
        return not self.left

    def seconds_left(self) -> float:
        if not self.left:
            return 0.0
        values = np.prod(self._store.manifest.chunk_shape) * len(self._sink.layout.columns)
        return float(self.left * values * _SECONDS_A_VALUE)

    def jobs(self, idle: int) -> list[ChunkJob]:
        return [ChunkJob(task) for task in self._store.assemblies(idle)] if self.left else []

    def absorb(self, job: ChunkJob, outcome: Assembled | None) -> None:
        outcome = outcome or _summed(job.task, self._store.assemble_here(job.task))
        if self._store.assembled(job.task, outcome.receipt) and outcome.sums:
            cell, layout = job.task.place.cell, self._sink.layout
            if cell not in self._sums:
                self._sums[cell] = empty_sums(layout, *map(range, layout.shape[-2:]))
            self._sums[cell].merge(outcome.sums)

    def found_damage(self) -> bool:
        """Since this was last asked."""
        if found := self._sink.is_store and self._store.has_lost:
            self._store.has_lost = False
        return found

    def hand_over_sums(self) -> None:
        """Once the run is finished, they cover every cell that could be set up."""
        refused = self._sink.refusals
        self._sink.sums = {cell: sums for cell, sums in self._sums.items() if cell not in refused}
