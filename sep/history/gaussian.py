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


def at_floor(
    mean: Array, root: Array, slopes: Array, height: float, datum: float, error: float
) -> tuple[Array, Array, float]:
    """The mean and the root of w, given that max(0, z) + noise is `datum`; and its log density.

    z is `height` + slopes' w, and the noise has the deviation `error`. Without noise the datum is
    zero and says that z <= 0, which has a chance in place of a density.
    """
    loading, expected = slopes @ root, height + float(slopes @ mean)
    deviation = math.sqrt(loading @ loading)
    if deviation <= _NO_VARIANCE * math.sqrt(slopes @ slopes):
        is_met = 0.0 if expected <= 0 else -math.inf
        return mean, root, _log_normal(datum - max(expected, 0), error) if error else is_met
    log_density, shift, variance = _below(-expected / deviation)
    if error:  # z is then a mixture of a normal below the floor, and a narrower one above it
        both = math.hypot(deviation, error)
        centre, width = (datum - expected) * deviation / both**2, error / both
        log_chance, down, share = _below((expected / deviation + centre) / width)
        at = log_density + _log_normal(datum, error)
        log_density = float(np.logaddexp(at, log_chance + _log_normal(datum - expected, both)))
        weight, apart = math.exp(at - log_density), centre - width * down - shift
        variance = weight * variance + (1 - weight) * (width**2 * share + weight * apart**2)
        shift += (1 - weight) * apart
    move = root @ loading / deviation
    narrower = root - np.outer((1 - math.sqrt(variance)) * move, loading / deviation)
    return mean + shift * move, narrower, log_density


def _below(z: float) -> tuple[float, float, float]:
    """The log chance that a standard normal is below z, and its mean and variance if it is."""
    log_chance = float(log_ndtr(z))
    if z < -100:  # the quotient of density and chance would lose its digits
        return log_chance, z + 1 / z, 1 / z**2
    mean = -math.exp(_log_normal(z, 1) - log_chance)
    return log_chance, mean, 1 - mean * (mean - z)


def _log_normal(x: float, deviation: float) -> float:
    return -((x / deviation) ** 2) / 2 - math.log(deviation) - _LOG_ROOT_TWO_PI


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
