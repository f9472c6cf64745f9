"""The fit that reproduces itself: what agents expect is what then follows.

Far enough out, many models have no equilibrium: deep in a liquidity trap, deflation feeds on
itself. So where the iteration runs away, it starts again without the cloud's deepest points, and
the fit's region ends there.
"""

import logging

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator, gmres

from sep.fitted.cloud import Moved, Unsettled
from sep.fitted.effort import Effort
from sep.fitted.measure import Successors
from sep.fitted.regression import Regression
from sep.kernel.fitted import Fit
from sep.model.model import Array

MOST_STEPS = 15
MOST_LEFT_OUT = 0.01
"""Of the cloud's weight. Beyond that there is no equilibrium to speak of."""
FARTHEST_SHIFT = 2.0
"""Of the next states from the points, in standard deviations."""
_NEGLIGIBLE = 1e-4
log = logging.getLogger("sep.fit")


def settle(
    regression: Regression, fine: Successors, coarse: Successors, effort: Effort, patience: float
) -> Fit:
    """The `fine` nodes measure the expectations, and the `coarse` ones give the Jacobian.

    Below 1, `patience` shortens the agents' foresight in that, which turns Newton's steps towards
    those of plain time iteration.
    """
    trimmed, start = max(effort.trimmed, 1e-4), fine.values
    while True:
        fit, blamed = _iterate(regression, fine, coarse, effort, patience)
        if blamed is None:
            return fit
        trimmed *= 3
        if trimmed > MOST_LEFT_OUT:
            raise Unsettled(fit)
        kept = regression.rarity >= trimmed
        if blamed @ regression.mass < trimmed * regression.mass.sum():
            kept &= ~blamed
        log.debug("  left out %d", (~kept).sum())
        fine.values, regression = start, regression.on(kept)
        fine.keep(kept)
        coarse.keep(kept)
        start = fine.values


def _iterate(
    regression: Regression, fine: Successors, coarse: Successors, effort: Effort, patience: float
) -> tuple[Fit, np.ndarray | None]:
    """Newton's method, with Anderson's acceleration. The fit with the shortest step.

    Unless that has settled, also the points that were to blame.
    """
    first, inputs = regression.first, fine.solver.split.inputs
    following = 1 / (1 + (effort.anchored / regression.rarity[:, None]) ** 2)
    indices, (current, _) = first, regression.project(first)
    scale = np.linalg.norm(current[1:], axis=0) + 1e-6 * np.abs(current[0]) + 1e-12
    history: list[tuple[Array, Array]] = []
    newton, sizes, nearest = None, [np.inf, np.inf], regression.fit(current)
    for count in range(MOST_STEPS):
        fit = regression.fit(current)
        before, moves = indices, fit.indices_of(fine.expectations(fit)) - first
        shift = fine.shift()
        if (far := np.abs(shift) > FARTHEST_SHIFT * fine.points[:, inputs].std(axis=0)).any():
            raise Moved(shift * far)
        lost = fine.hopeless(moves)
        if lost @ regression.mass > _NEGLIGIBLE * regression.mass.sum():
            return nearest, lost
        moves[lost] = np.median(moves[~lost], axis=0)
        indices = first + _in_part(moves, following)
        image, misfit = regression.project(indices)
        newton = newton or _Newton(regression, coarse, fit, scale, patience, following)
        step = newton.step(image - current)
        sizes.append(float(np.linalg.norm(step / scale)))
        log.debug("  step %d: %.1e, misfit %s", count, sizes[-1], misfit / scale)
        nearest = fit if sizes[-1] == min(sizes) else nearest
        limit = effort.settled * misfit + 1e-10 * scale + 1e-13 * np.abs(current[0])
        if (np.linalg.norm(step, axis=0) <= limit).all():
            return regression.fit(current + step), None
        if sizes[-1] > min(2 * sizes[-2], 0.7 * sizes[-3]):
            break
        history.append((current + step, step / scale))
        current = _anderson(history)
    moves = np.abs(indices - before - np.median(indices - before, axis=0))
    return nearest, np.asarray((moves > 30 * moves.mean(axis=0)).any(axis=1))


def _in_part(moves: np.ndarray, following: np.ndarray) -> np.ndarray:
    """What all points have in common, and of the rest as much as each follows."""
    common = (following * moves).sum(axis=0) / following.sum()
    return common + following * (moves - common)


class _Newton:
    def __init__(
        self,
        regression: Regression,
        nodes: Successors,
        fit: Fit,
        scale: Array,
        patience: float,
        following: Array,
    ) -> None:
        design, weights = regression.design, regression.weights[:, None].astype(np.float32)
        self._weights, self._following = weights, following.astype(np.float32)
        self._scale, self._back = scale, design.orthonormal.astype(np.float32)
        self._triangle = design.triangle
        self._parts = []
        for slopes, features in nodes.response(fit):
            rows = np.flatnonzero(slopes.any(axis=(1, 2)))
            slopes = (patience * slopes * scale / scale[:, None])[rows]
            self._parts.append((rows, slopes.astype(np.float32), features[rows]))

    def step(self, change: Array) -> Array:
        def apply(flat: Array) -> Array:
            moves = solve_triangular(
                self._triangle.T, flat.reshape(change.shape), check_finite=False
            )
            moves = moves.astype(np.float32)
            effect = np.zeros((self._back.shape[1], change.shape[1]), np.float32)
            for rows, slopes, features in self._parts:
                effect[rows] += np.einsum("pij,pj->pi", slopes, features @ moves)
            effect = self._weights * _in_part(effect, self._following).astype(np.float32)
            return flat - (self._back @ effect).ravel()

        operator = LinearOperator((change.size, change.size), apply, dtype=float)
        found, _ = gmres(operator, (change / self._scale).ravel(), rtol=1e-2, restart=60, maxiter=1)
        return np.asarray(found.reshape(change.shape) * self._scale)


def _anderson(history: list[tuple[Array, Array]]) -> Array:
    images, steps = (
        np.array([each.ravel() for each in part]) for part in zip(*history, strict=True)
    )
    mix = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-8)[0]
    return np.asarray(images[-1] - mix @ np.diff(images, axis=0)).reshape(history[0][0].shape)
