"""Spells: the runs of consecutive periods in which a bound binds."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.results.chunks import Indices, open_edges


@dataclass(frozen=True)
class Spell:
    """Positions count from 0."""

    replication: int
    start: int
    length: int


class Spells:
    """Counts spells a chunk at a time. One that the end of a path cuts off counts as it is."""

    def __init__(self, periods: int) -> None:
        self._periods = periods
        self._lengths: Counter[int] = Counter()
        self._longest = (0, 0)
        """Its length, and its first step negated, so that the earliest of equals is the largest."""
        self._open: list[tuple[int, int]] = []
        """The first step and the length of those that may go on in another chunk."""

    def add(self, step: Indices, binds: NDArray[np.bool_]) -> None:
        """`step` is that of a `Chunk`, and `binds` says which of its periods are at the bound."""
        if not (at := np.flatnonzero(binds)).size:
            return
        firsts = np.flatnonzero(np.diff(step[at], prepend=-2) != 1)
        starts, lengths = step[at[firsts]], np.diff(firsts, append=len(at))
        begins, ends = open_edges(step, self._periods)
        is_open = begins[at[firsts]] | ends[at[firsts] + lengths - 1]
        self._open += zip(starts[is_open].tolist(), lengths[is_open].tolist(), strict=True)
        self._lengths.update(lengths[~is_open].tolist())
        best = lengths.argmax()
        self._longest = max(self._longest, (int(lengths[best]), -int(starts[best])))

    def merge(self, other: "Spells") -> None:
        self._lengths.update(other._lengths)
        self._longest = max(self._longest, other._longest)
        self._open += other._open

    def _joined(self) -> dict[int, int]:
        """The lengths of the open spells, by the step after their last."""
        joined: dict[int, int] = {}
        for start, length in sorted(self._open):
            joined[start + length] = joined.pop(start, 0) + length
        return joined

    @property
    def longest(self) -> Spell:
        others = ((length, length - stop) for stop, length in self._joined().items())
        length, negated = max([self._longest, *others])
        return Spell(*divmod(-negated, self._periods + 1), length)

    @property
    def count(self) -> int:
        return self._lengths.total() + len(self._joined())

    def statistics(self) -> dict[str, float]:
        if not (count := self.count):
            return {"spells": 0, "mean_length": np.nan, "median_length": np.nan, "longest": 0}
        spells = self._lengths + Counter(self._joined().values())
        lengths, counts = np.array(sorted(spells.items())).T
        middle = [(count + 1) // 2, count // 2 + 1]
        return {
            "spells": count,
            "mean_length": lengths @ counts / count,
            "median_length": lengths[np.searchsorted(counts.cumsum(), middle)].mean(),
            "longest": self.longest.length,
        }
