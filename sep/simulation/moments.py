"""Moments of several series, gathered a chunk at a time, and their Monte Carlo errors."""

import numpy as np

from sep.display.text import ROUNDING
from sep.model.model import Array
from sep.results.chunks import Indices, open_edges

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

    def of(self, replication: Indices, period: Indices) -> Indices:
        """The batch of each period, which never falls if they are in order."""
        group = replication * self.groups // self.replications
        return group * self.spans + period * self.spans // self.periods

    def among(self, replications: range, periods: range) -> Indices:
        """Those in which these periods of these replications lie."""
        ends = [np.array([each[0], each[-1]]) for each in (replications, periods)]
        groups, spans = np.divmod(self.of(*ends), self.spans)
        groups, spans = (np.arange(first, last + 1) for first, last in (groups, spans))
        return np.ravel(groups[:, None] * self.spans + spans)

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

    def __init__(self, series: int, batches: Batches, used: Indices | None = None) -> None:
        """A part that is only to be merged need have no more than the batches that it `used`."""
        self.batches = batches
        self.used = np.arange(batches.count) if used is None else used
        self.counts = np.zeros(len(self.used))
        # Sums are of deviations from the first chunk's mean, so that no digits cancel.
        self.centre = np.zeros(series)
        self.sums = np.zeros((series, len(self.used)))
        self.squares = np.zeros((series, len(self.used)))

    def add(self, values: Array, batch: Indices) -> None:
        if not batch.size:
            return
        if not self.counts.any():
            self.centre = values.mean(axis=1)
        deviations = values - self.centre[:, None]
        starts = np.flatnonzero(np.diff(batch, prepend=-1))
        where = np.searchsorted(self.used, batch[starts])
        self.counts[where] += np.diff(starts, append=len(batch))
        self.sums[:, where] += np.add.reduceat(deviations, starts, axis=1)
        self.squares[:, where] += np.add.reduceat(deviations**2, starts, axis=1)

    def merge(self, other: "RunningMoments") -> None:
        if not other.counts.any():
            return
        if not self.counts.any():
            self.centre = other.centre
        shift, where = (other.centre - self.centre)[:, None], np.searchsorted(self.used, other.used)
        self.counts[where] += other.counts
        self.sums[:, where] += other.sums + shift * other.counts
        self.squares[:, where] += other.squares + shift * (2 * other.sums + shift * other.counts)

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
        # The values, by step, at which runs of periods begin and end that others may yet join.
        self._firsts: dict[int, Array] = {}
        self._lasts: dict[int, Array] = {}

    def add(self, values: Array, step: Indices) -> None:
        """Call it after `RunningMoments.add`."""
        self.low = np.fmin(self.low, np.fmin.reduce(values, axis=1))
        self.high = np.fmax(self.high, np.fmax.reduce(values, axis=1))
        now = values - self.moments.centre[:, None]
        self.cubes += np.einsum("vt,vt,vt->v", now, now, now)
        follows = np.diff(step) == 1
        self._add_pairs(now[:, :-1][:, follows], now[:, 1:][:, follows])
        edges = open_edges(step, self.moments.batches.periods)
        self._join(*({int(step[i]): values[:, i].copy() for i in np.flatnonzero(x)} for x in edges))

    def merge(self, other: "Shape") -> None:
        """Call it after `RunningMoments.merge`."""
        theirs, shift = other.moments, other.moments.centre - self.moments.centre
        if not (count := theirs.counts.sum()):
            return
        self.low, self.high = np.fmin(self.low, other.low), np.fmax(self.high, other.high)
        sums, squares = theirs.sums.sum(axis=1), theirs.squares.sum(axis=1)
        self.cubes += other.cubes + shift * (3 * squares + shift * (3 * sums + shift * count))
        before, now, moved = *other.pair_sums[:2], shift * other.pairs
        products = [shift * (sum(pair) + moved) for pair in _factors(before, now)]
        self.pair_sums += other.pair_sums + np.array([moved, moved, *products])
        self.pairs += other.pairs
        self._join(other._firsts, other._lasts)

    def _add_pairs(self, before: Array, now: Array) -> None:
        products = [np.einsum("vt,vt->v", *pair) for pair in _factors(before, now)]
        self.pair_sums += [before.sum(axis=1), now.sum(axis=1), *products]
        self.pairs += now.shape[1]

    def _join(self, firsts: dict[int, Array], lasts: dict[int, Array]) -> None:
        self._firsts |= firsts
        self._lasts |= lasts
        steps = {*firsts, *(step + 1 for step in lasts)}
        if met := sorted(x for x in steps if x in self._firsts and x - 1 in self._lasts):
            pairs = np.array([(self._lasts.pop(x - 1), self._firsts.pop(x)) for x in met])
            self._add_pairs(*(pairs - self.moments.centre).transpose(1, 2, 0))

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


def _factors(before: Array, now: Array) -> list[tuple[Array, Array]]:
    return [(before, before), (now, now), (before, now)]
