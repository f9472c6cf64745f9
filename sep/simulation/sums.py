"""All that the summary needs of one cell, in a form that can be gathered in parts and added up."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sep.results.chunks import Chunk, Indices
from sep.simulation.moments import Batches, RunningMoments, Shape
from sep.simulation.spells import Spells

REGIMES = ("at", "away")
_FEWEST_SPELLS = 5
"""Fewer say nothing of how spells differ, so the moments at the bound get no standard error."""

Record = Mapping[str, Any]


class Sums:
    """Of any periods of a cell that lie in the `used` batches; by default, in any."""

    def __init__(
        self, batches: Batches, variables: int, bounds: int, used: Indices | None = None
    ) -> None:
        self.batches = batches
        self.moments = RunningMoments(variables, batches, used)
        self.shape = Shape(self.moments)
        self.binding = RunningMoments(bounds, batches, used)
        self.spells = [Spells(batches.periods) for _ in range(bounds)]
        self.regimes = [
            [RunningMoments(variables, batches, used) for _ in REGIMES] for _ in range(bounds)
        ]
        self.statuses: Counter[int] = Counter()
        """The solved periods, by their code."""

    def add(self, chunks: Iterable[Chunk]) -> "Sums":
        for chunk in chunks:
            batch = self.batches.of(chunk.replication, chunk.period)
            self.moments.add(chunk.values, batch)
            self.shape.add(chunk.values, chunk.step)
            self.binding.add(chunk.binding.astype(float), batch)
            self.statuses.update(dict(enumerate(np.bincount(chunk.status).tolist())))
            for binds, spells, both in zip(chunk.binding, self.spells, self.regimes, strict=True):
                spells.add(chunk.step, binds)
                for regime, within in zip(both, (binds, ~binds), strict=True):
                    regime.add(chunk.values[:, within], batch[within])
        return self

    def merge(self, other: "Sums") -> None:
        """Add the sums of other periods, which may come in any order."""
        for own, theirs in zip(self._parts(), other._parts(), strict=True):
            own.merge(theirs)
        self.statuses.update(other.statuses)

    def _parts(self) -> list[Any]:
        regimes = (regime for both in self.regimes for regime in both)
        return [self.moments, self.shape, self.binding, *self.spells, *regimes]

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
