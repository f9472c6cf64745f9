"""What linear equations and inequalities tell of w, a vector of independent standard normals.

Covariances are kept as square roots, since data without error make them singular.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtri
from scipy.special import log_ndtr

from sep.model.model import Array

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_NO_VARIANCE = 1e-7
"""As a share of the series' standard deviation."""


@dataclass(frozen=True)
class Equations:
    """Rows of J w = v, in the form directions' w = whitener v with orthonormal directions."""

    rows: NDArray[np.int64]
    """Those that add something to the ones before them."""
    directions: Array
    whitener: Array

    @classmethod
    def of(cls, slopes: Array, rows: NDArray[np.int64], spread: Array) -> "Equations":
        """By J' = Q R, so that J J' = R' R. `spread` is the usual size of each row's values."""
        while len(rows) and slopes.shape[1]:
            kept = rows[: slopes.shape[1]]
            factors, reflections, _, _ = dgeqrf(slopes[kept].T)
            is_new = np.abs(factors.diagonal()) > _NO_VARIANCE * spread[kept]
            if is_new.all():
                inverse = dtrtri(_upper(factors[: len(kept)]))[0]
                return cls(kept, dorgqr(factors, reflections)[0], inverse.T)
            rows = np.delete(rows, is_new.argmin())
        return cls(rows[:0], np.zeros((slopes.shape[1], 0)), np.zeros((0, 0)))

    def white(self, values: Array) -> Array:
        return np.asarray(self.whitener @ values[self.rows])

    def log_density(self, white: Array) -> float:
        log_determinant = np.log(np.abs(self.whitener.diagonal())).sum()
        return float(log_determinant - white @ white / 2 - len(white) * _LOG_ROOT_TWO_PI)

    def root(self) -> Array:
        """Of the covariance of w, given the equations: the projection off their directions."""
        return np.eye(len(self.directions)) - self.directions @ self.directions.T


def truncated(mean: Array, root: Array, slopes: Array, limit: float) -> tuple[Array, Array, float]:
    """The mean and the root of w given slopes' w <= limit, and the log of that event's chance."""
    loading = slopes @ root
    deviation = math.sqrt(loading @ loading)
    if deviation <= _NO_VARIANCE * math.sqrt(slopes @ slopes):
        return mean, root, 0.0 if slopes @ mean <= limit else -math.inf
    z, direction = (limit - slopes @ mean) / deviation, loading / deviation
    log_chance = float(log_ndtr(z))
    # Far out, the quotient of density and chance would lose all its digits.
    shift = math.exp(-z * z / 2 - _LOG_ROOT_TWO_PI - log_chance) if z > -1e3 else -z - 1 / z
    variance = 1 - shift * (shift + z) if z > -100 else 1 / z**2
    move = root @ direction
    return (
        mean - shift * move,
        root - np.outer((1 - math.sqrt(variance)) * move, direction),
        log_chance,
    )


def log_density_near_floor(datum: float, mean: float, deviation: float, error: float) -> float:
    """Of max(0, z) + noise, where z has that mean and deviation, and the noise that error."""
    deviation = max(deviation, _NO_VARIANCE * error)
    both = math.hypot(deviation, error)
    at = log_ndtr(-mean / deviation) - (datum / error) ** 2 / 2 - math.log(error)
    is_above = (mean * error**2 + datum * deviation**2) / (both * deviation * error)
    above = log_ndtr(is_above) - ((datum - mean) / both) ** 2 / 2 - math.log(both)
    return float(np.logaddexp(at, above)) - _LOG_ROOT_TWO_PI


def compressed(root: Array) -> Array:
    """Another root of the same covariance, with no more columns than rows."""
    if not root.size or root.shape[1] <= len(root):
        return root[:, : len(root)]
    return _upper(dgeqrf(root.T)[0][: len(root)]).T


def _upper(square: Array) -> Array:
    return np.asarray(square * _ones_above(len(square)))


@cache
def _ones_above(size: int) -> Array:
    """`np.triu` takes longer than the factorisation."""
    return np.triu(np.ones((size, size)))
