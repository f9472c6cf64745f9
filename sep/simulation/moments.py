"""Moments of several series, gathered a chunk at a time, and their Monte Carlo errors."""

import numpy as np

from sep.display.text import ROUNDING
from sep.model.model import Array
from sep.results.chunks import Chunk, Indices

_BATCHES = 1024
_MANY_REPLICATIONS = 30
"""From so many, the spread between replications is the better estimate: it assumes nothing."""
_FEWEST_BATCHES = 10
_LONGEST_LAG = 20
_MERGED = 8


class Batches:
    """A fixed number of batches: independent groups of paths, each cut into spans of periods.

    Sums over them give standard errors that allow for autocorrelation.
    """

    def __init__(self, replications: int, periods: int) -> None:
        self.replications, self.periods = replications, max(periods, 1)
        self.groups = max(1, min(replications, _BATCHES))
        many = replications >= _MANY_REPLICATIONS
        self.spans = 1 if many else min(self.periods, _BATCHES // self.groups)
        self.count = self.groups * self.spans

    def of(self, chunk: Chunk) -> Indices:
        """The batch of each period, which never falls."""
        group = chunk.replication * self.groups // self.replications
        return group * self.spans + chunk.period * self.spans // self.periods

    def standard_error(self, influence: Array, counts: Array) -> Array:
        """Of estimates whose errors are, to first order, the sums of the rows of `influence`.

        `counts` are the periods in each batch. Short batches can hide a slow, small component, so
        longer ones are tried too, and the larger error is given.
        """
        series = influence.reshape(len(influence), self.groups, self.spans)
        counts = counts.reshape(self.groups, self.spans)
        starts = np.arange(0, self.spans, _MERGED)
        longer = (np.add.reduceat(array, starts, axis=-1) for array in (series, counts))
        return np.sqrt(np.fmax(_variance_of_sums(series, counts), _variance_of_sums(*longer)))


def _variance_of_sums(series: Array, counts: Array) -> Array:
    used, spans = int(np.count_nonzero(counts)), series.shape[-1]
    if used < _FEWEST_BATCHES:
        return np.full(len(series), np.nan)
    products = [
        np.einsum("vgs,vgs->v", series[..., lag:], series[..., : spans - lag])
        for lag in range(min(_LONGEST_LAG, spans // 4, used // 4) + 1)
    ]
    return np.array([_long_run_variance(row, used) for row in np.transpose(products)])


def _long_run_variance(autocovariance: Array, count: int) -> float:
    """The spectrum at frequency zero of autoregressions, by the Levinson-Durbin recursion.

    The orders are averaged with Akaike's weights, so that like series get like errors.
    """
    innovation, slopes = autocovariance[0], np.zeros(0)
    if not innovation > 0:
        return innovation
    criteria, variances = [], []
    for order in range(len(autocovariance)):
        if order:
            unexplained = autocovariance[order] - slopes @ autocovariance[order - 1 : 0 : -1]
            partial = unexplained / innovation
            slopes = np.append(slopes - partial * slopes[::-1], partial)
            innovation *= 1 - partial**2
        if not innovation > 0:
            break
        criteria.append(count * np.log(innovation) + 2 * order)
        variances.append(innovation / (1 - slopes.sum()) ** 2 * count / (count - order - 1))
    return float(np.average(variances, weights=np.exp((min(criteria) - np.array(criteria)) / 2)))


class RunningMoments:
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

    def difference(self, other: "RunningMoments") -> dict[str, Array]:
        """These means less those of `other`. Common draws make its error small."""
        influence = self.mean_influence() - other.mean_influence()
        return {"difference": self.mean - other.mean, "difference_se": self._error(influence)}

    def _error(self, influence: Array) -> Array:
        return self.batches.standard_error(influence, self.counts)


class Shape:
    """Extremes, skewness and first-order autocorrelation, beside the moments of the same data."""

    def __init__(self, moments: RunningMoments) -> None:
        self.moments = moments
        series = len(moments.centre)
        self.low, self.high = np.full(series, np.nan), np.full(series, np.nan)
        self.cubes = np.zeros(series)
        self.pairs = 0
        self.pair_sums = np.zeros((5, series))
        self.last, self.last_step = np.zeros((series, 1)), -2

    def add(self, values: Array, step: Indices) -> None:
        """Call it after `RunningMoments.add`."""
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
