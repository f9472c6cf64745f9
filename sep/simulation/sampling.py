"""Monte Carlo standard errors that allow for autocorrelation, from sums over batches of periods."""

import numpy as np

from sep.model.model import Array
from sep.results.chunks import Chunk, Indices

_BATCHES = 1024
_MANY_REPLICATIONS = 30
"""From so many, the spread between replications is the better estimate: it assumes nothing."""
_FEWEST_BATCHES = 10
_LONGEST_LAG = 20
_MERGED = 8


class Batches:
    """A fixed number of batches: independent groups of paths, each cut into spans of periods."""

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
