"""The fit that comes nearest to reproducing itself, where none does.

If the solution runs away in the deepest spells at a bound, some error must stay. Least squares on
the error itself still has a minimum there. It leaves large errors to the rarest states alone, and
spreads the rest thinly over the states and the terms.
"""

import logging

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from sep.fitted.cloud import NoFit
from sep.fitted.measure import MOST_LOST, Successors
from sep.fitted.regression import RAREST, Regression
from sep.kernel.fitted import Fit
from sep.model.model import Array

ORDINARY, _BONUS = 0.15, 2.0
"""Outside the deepest points, about this share, errors count so much more, as most periods do."""
_DAMPING = 6e-3
"""Where the least error hardly depends on the fit, this keeps the solution within its cloud."""
_MOST_GROWTH = 2.0
"""Of the errors in a step. They may rise a little, since the stress moves."""
_MOST_STRESS = 6.0
_MOST_SWEEPS = 45
_ENTRIES_A_BLOCK = 2**19
log = logging.getLogger("sep.fit")


def nearest(
    regression: Regression, fine: Successors, coarse: Successors, steps: int, stress: Array
) -> tuple[Fit, Array]:
    """Gauss and Newton's method. `fine` measures the errors, and `coarse` gives the Jacobian.

    A term's errors count in units of what the basis misses of it, times its `stress`. That is
    returned too, adjusted as by Lawson so that the terms end up equally far off.
    """
    current, misfit = regression.project(regression.first)
    misfit += 1e-9 * np.linalg.norm(current, axis=0) + 1e-12
    rarity, jacobian, before = regression.rarity[:, None], None, np.inf
    counted = (1 + _BONUS * rarity / (rarity + ORDINARY)) / np.hypot(1, RAREST / rarity) ** 1.5
    for count in range(steps):
        fit = regression.fit(current)
        indices = fit.indices_of(fine.expectations(fit))
        lost = fine.hopeless(indices)
        if lost @ regression.mass > MOST_LOST * regression.mass.sum():
            raise NoFit("from many states a likely shock leaves no solution")
        errors = regression.weights[:, None] * indices - regression.design.orthonormal.T @ current
        errors[lost] = counted[lost] = 0
        sizes = np.linalg.norm(counted * errors, axis=0) / misfit + 1e-3
        log.debug("  step %d: errors %s, stress %s", count, sizes, stress)
        if not sizes.sum() < _MOST_GROWTH * before:
            raise NoFit("its errors grow")
        before = sizes.sum()
        if count:
            stress = stress * sizes
            stress = np.maximum(_MOST_STRESS * stress / stress.max(), 1)
        jacobian = jacobian or _Jacobian(regression, coarse, fit)
        current = current + jacobian.step(current, errors, counted, misfit / stress)
    return regression.fit(current), stress


class _Jacobian:
    """Of the weighted errors, by the coefficients on the orthonormal basis."""

    def __init__(self, regression: Regression, nodes: Successors, fit: Fit) -> None:
        _, triangle, orthonormal = regression.design
        back = solve_triangular(triangle.T, np.eye(len(triangle)))
        slopes, features = zip(*nodes.response(fit, patterns=1), strict=True)
        own = np.broadcast_to(np.eye(len(fit.signs)), slopes[0].shape)
        slopes = (own, *(-regression.weights[:, None, None] * each for each in slopes))
        self._slopes = np.concatenate(slopes, axis=2, dtype=np.float32)
        features = (orthonormal.T, *(each @ back.astype(np.float32) for each in features))
        self._features = np.stack(features, axis=1, dtype=np.float32)
        self._ridge = np.eye(len(triangle)) - orthonormal @ orthonormal.T

    def step(self, current: Array, errors: Array, counted: Array, units: Array) -> Array:
        points, patterns, products = self._features.shape
        slopes = self._slopes * counted[..., None] * np.tile(units, patterns) / units[:, None]
        slopes, stride = slopes.astype(np.float32), _ENTRIES_A_BLOCK // (patterns * products) + 1
        # A block is used twice while it is in the CPU's cache.
        blocks = [slice(start, start + stride) for start in range(0, points, stride)]

        def back(rows: slice, effects: np.ndarray) -> np.ndarray:
            parts = np.einsum("pij,pi->pj", slopes[rows], effects).reshape(-1, len(units))
            return (parts.T.copy() @ self._features[rows].reshape(-1, products)).T

        def apply(flat: Array) -> Array:
            moves = flat.reshape(current.shape)
            total, single = self._ridge @ moves + _DAMPING * moves, moves.astype(np.float32)
            for rows in blocks:
                parts = self._features[rows].reshape(-1, products) @ single
                parts = parts.reshape(-1, slopes.shape[2])
                total += back(rows, np.einsum("pij,pj->pi", slopes[rows], parts))
            return total.ravel()

        aim = back(slice(None), (counted * errors / units).astype(np.float32))
        aim = aim - self._ridge @ current / units
        operator = LinearOperator((aim.size, aim.size), apply, dtype=float)
        found, _ = cg(operator, aim.ravel(), rtol=3e-3, maxiter=_MOST_SWEEPS)
        return np.asarray(found.reshape(current.shape) * units)
