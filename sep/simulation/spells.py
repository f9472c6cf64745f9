"""Spells: the runs of consecutive periods in which a bound binds."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sep.results.chunks import Indices


@dataclass(frozen=True)
class Spell:
    """Positions count from 0."""

    replication: int
    start: int
    length: int


class Spells:
    """Counts spells a chunk at a time. One that the end of a path cuts off counts as it is."""

    def __init__(self, periods: int) -> None:
        self._stride = periods + 1
        self._lengths: Counter[int] = Counter()
        self.longest = Spell(0, 0, 0)
        self._open_length, self._last_step = 0, -2

    def add(self, steps: Indices) -> None:
        """`steps` are the `Chunk.step` of the periods at the bound."""
        if not steps.size:
            return
        firsts = np.flatnonzero(np.diff(steps, prepend=-2) != 1)
        starts, lengths = steps[firsts], np.diff(firsts, append=len(steps))
        if steps[0] == self._last_step + 1:
            self._lengths[self._open_length] -= 1
            starts[0] -= self._open_length
            lengths[0] += self._open_length
        self._lengths.update(lengths.tolist())
        self._open_length, self._last_step = int(lengths[-1]), int(steps[-1])
        best = lengths.argmax()
        if lengths[best] > self.longest.length:
            self.longest = Spell(*divmod(int(starts[best]), self._stride), int(lengths[best]))

    @property
    def count(self) -> int:
        return self._lengths.total()

    def statistics(self) -> dict[str, float]:
        if not self.count:
            return {"spells": 0, "mean_length": np.nan, "median_length": np.nan, "longest": 0}
        lengths, counts = np.array(sorted(self._lengths.items())).T
        middle = [(self.count + 1) // 2, self.count // 2 + 1]
        return {
            "spells": self.count,
            "mean_length": lengths @ counts / self.count,
            "median_length": lengths[np.searchsorted(counts.cumsum(), middle)].mean(),
            "longest": self.longest.length,
        }
