"""Moments of several series at once, gathered a chunk at a time."""

import numpy as np

from sep.display.text import ROUNDING
from sep.model.model import Array
from sep.results.chunks import Indices
from sep.simulation.sampling import Batches


class Moments:
    """Means and standard deviations, with their Monte Carlo standard errors."""

    def __init__(self, series: int, batches: Batches) -> None:
        self.batches = batches
        self.counts = np.zeros(batches.count)
        # Sums are of deviations from the first chunk's mean, so that no digits cancel.
        self.centre = np.zeros(series)
        self.sums = np.zeros((series, batches.count))
        self.squares = np.zeros((series, batches.count))

    def add(self, values: Array, batch: Indices) -> None:
        if not batch.size:
            return
        if not self.counts.any():
            self.centre = values.mean(axis=1)
        deviations = values - self.centre[:, None]
        starts = np.flatnonzero(np.diff(batch, prepend=-1))
        self.counts[batch[starts]] += np.diff(starts, append=len(batch))
        self.sums[:, batch[starts]] += np.add.reduceat(deviations, starts, axis=1)
        self.squares[:, batch[starts]] += np.add.reduceat(deviations**2, starts, axis=1)

    @property
    def size(self) -> float:
        """The number of periods; NaN for none, so that every moment is NaN too."""
        return self.counts.sum() or np.nan

    @property
    def offset(self) -> Array:
        return self.sums.sum(axis=1) / self.size

    @property
    def mean(self) -> Array:
        return self.centre + self.offset

    @property
    def std(self) -> Array:
        std = np.sqrt(np.maximum(self.squares.sum(axis=1) / self.size - self.offset**2, 0))
        return np.where(std <= ROUNDING * (1 + np.abs(self.mean)), 0, std)

    @property
    def spread(self) -> Array:
        """The standard deviation as a divisor: NaN where a series is constant."""
        return np.where(self.std > 0, self.std, np.nan)

    def mean_influence(self) -> Array:
        """Each batch's share in the error of the mean."""
        influence = (self.sums - self.offset[:, None] * self.counts) / self.size
        return influence * (self.std > 0)[:, None]

    def statistics(self) -> dict[str, Array]:
        offset, std = self.offset[:, None], self.std[:, None]
        excess = self.squares - 2 * offset * self.sums + (offset**2 - std**2) * self.counts
        std_influence = excess / (2 * self.size * np.where(std > 0, std, np.inf))
        return {
            "mean": self.mean,
            "mean_se": self._error(self.mean_influence()),
            "std": self.std,
            "std_se": self._error(std_influence),
        }

    def difference(self, other: "Moments") -> dict[str, Array]:
        """These means less those of `other`. Common draws make its error small."""
        influence = self.mean_influence() - other.mean_influence()
        return {"difference": self.mean - other.mean, "difference_se": self._error(influence)}

    def _error(self, influence: Array) -> Array:
        return self.batches.standard_error(influence, self.counts)


class Shape:
    """Extremes, skewness and first-order autocorrelation, beside the `Moments` of the same data."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments
        series = len(moments.centre)
        self.low, self.high = np.full(series, np.nan), np.full(series, np.nan)
        self.cubes = np.zeros(series)
        self.pairs = 0
        self.pair_sums = np.zeros((5, series))
        self.last, self.last_step = np.zeros((series, 1)), -2

    def add(self, values: Array, step: Indices) -> None:
        """Call it after `Moments.add`."""
        self.low = np.fmin(self.low, values.min(axis=1))
        self.high = np.fmax(self.high, values.max(axis=1))
        now = values - self.moments.centre[:, None]
        self.cubes += np.einsum("vt,vt,vt->v", now, now, now)
        follows = np.diff(step, prepend=self.last_step) == 1
        before = np.hstack([self.last, now[:, :-1]])[:, follows]
        self.last, self.last_step = now[:, -1:].copy(), step[-1]
        now = now[:, follows]
        products = [
            np.einsum("vt,vt->v", *pair) for pair in ((before,) * 2, (now,) * 2, (before, now))
        ]
        self.pair_sums += [before.sum(axis=1), now.sum(axis=1), *products]
        self.pairs += int(follows.sum())

    def statistics(self) -> dict[str, Array]:
        offset, spread = self.moments.offset, self.moments.spread
        third = self.cubes / self.moments.size - 3 * offset * spread**2 - offset**3
        before, now, before2, now2, cross = self.pair_sums / (self.pairs or np.nan)
        variances = (before2 - before**2) * (now2 - now**2)
        moving = (variances > (1e-6 * spread) ** 4) & (self.pairs > 2)
        return {
            "skewness": third / spread**3,
            "autocorrelation": (cross - before * now)
            / np.sqrt(np.where(moving, variances, np.nan)),
            "min": self.low,
            "max": self.high,
        }
