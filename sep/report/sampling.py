"""Monte Carlo standard errors that allow for autocorrelation, from sums over batches of periods."""

import numpy as np

from sep.model.model import Array
from sep.report.chunks import Chunk, Indices

_BATCHES = 1024
_MANY_REPLICATIONS = 30
"""From so many, the spread between replications is the better estimate: it assumes nothing."""
_FEWEST_BATCHES = 10
_LONGEST_LAG = 20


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

    def standard_error(self, influence: Array, used: int) -> Array:
        """Of estimates whose errors are, to first order, the sums of the rows of `influence`.

        `used` counts the batches that hold data. The long-run variance is the spectrum at
        frequency zero of an autoregression on the batches, so these may be short.
        """
        if used < _FEWEST_BATCHES:
            return np.full(len(influence), np.nan)
        series = influence.reshape(len(influence), self.groups, self.spans)
        lags = min(_LONGEST_LAG, self.spans // 4, used // 4)
        products = [
            np.einsum("vgs,vgs->v", series[..., lag:], series[..., : self.spans - lag])
            for lag in range(lags + 1)
        ]
        return np.sqrt([_long_run_variance(row, used) for row in np.transpose(products)])


def _long_run_variance(autocovariance: Array, count: int) -> float:
    """By the Levinson-Durbin recursion, with the order that Akaike's criterion prefers."""
    innovation, weights = autocovariance[0], np.zeros(0)
    if not innovation > 0:
        return innovation
    best, variance = count * np.log(innovation), innovation * count / (count - 1)
    for order in range(1, len(autocovariance)):
        partial = (
            autocovariance[order] - weights @ autocovariance[order - 1 : 0 : -1]
        ) / innovation
        weights = np.append(weights - partial * weights[::-1], partial)
        innovation *= 1 - partial**2
        if not innovation > 0:
            break
        if (criterion := count * np.log(innovation) + 2 * order) < best:
            best = criterion
            variance = innovation / (1 - weights.sum()) ** 2 * count / (count - order - 1)
    return variance
