"""Expectations at a fit's points, measured by solving the next period at every node."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sep.kernel.fitted import Fit
from sep.kernel.layout import FITTED_LANES
from sep.model.model import Array
from sep.solve.fitted import FittedSolver, Periods, means

COARSE_STEP = 3e-4
"""At a node, Newton ends after a step this small. The error is about its square."""
MOST_LOST = 0.01
"""A point is left out if the chance of a shock without a solution is larger."""
_SOLVES_A_TASK = 8192

Spread = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
"""`map`, perhaps on several threads."""


def tasks(paths: int, periods: int) -> list[slice]:
    """The paths in parts for `Spread`, each of which fills the kernel's lanes."""
    stride = FITTED_LANES * max(_SOLVES_A_TASK // (FITTED_LANES * periods), 1)
    return [slice(start, start + stride) for start in range(0, paths, stride)]


class Successors:
    """The periods that can follow some points. Each solve starts from the last one's values."""

    def __init__(
        self, solver: FittedSolver, points: Array, rules: tuple[Array, Array], spread: Spread
    ) -> None:
        self.solver, self.points, self._rules, self._spread = solver, points, rules, spread
        self._variants = np.arange(len(points)) % len(rules[1])
        self.values: Array | None = None
        self.lost = np.zeros(len(points))
        """For each point, the chance of a shock that leaves no solution."""

    def keep(self, rows: np.ndarray) -> None:
        self.points, self._variants = self.points[rows], self._variants[rows]
        self.lost = self.lost[rows]
        self.values = None if self.values is None else self.values[rows]

    def expectations(self, fit: Fit) -> Array:
        """(points, terms), over the nodes that have a solution."""
        values = np.empty((len(self.points), self._rules[1].shape[1], self.points.shape[1]))
        self.lost = np.empty(len(self.points))

        def measure(rows: slice) -> Array:
            solved, weights = self._solve(fit, rows)
            values[rows], self.lost[rows] = solved.values, 1 - weights.sum(axis=1)
            return means(weights, solved.terms)

        found = np.concatenate(self._spread(measure, self._tasks()))
        self.values = values
        return found

    def hopeless(self, measured: Array) -> np.ndarray:
        """The points at which an iteration can no longer use what was last measured."""
        return np.asarray(~(np.isfinite(measured).all(axis=1) & (self.lost < 5 * MOST_LOST)))

    def shift(self) -> Array:
        """How far the inputs lie from the points', on average, after the last solve."""
        assert self.values is not None
        inputs, some = self.solver.split.inputs, slice(None, None, 8)
        values, weights = self.values[some][..., inputs], self._rules[1][self._variants[some]]
        moves = means(weights * np.isfinite(values).all(axis=2), values) - self.points[some, inputs]
        return np.asarray(np.ma.masked_invalid(moves).mean(axis=0).filled(0))

    def response(self, fit: Fit, patterns: int = 2) -> list[tuple[Array, Array]]:
        """How the terms' indices at the points move with the coefficients.

        Next period's indices move by the basis at each node, and the terms by their slopes there.
        Their mean and few `patterns` across the nodes describe those slopes. For each this gives
        its slopes (points, terms, terms), and the basis summed over it (points, products).
        """
        solver, terms, forward = self.solver, len(fit.signs), self.solver.model.forward

        def measure(rows: slice) -> list[Array]:
            solved, weights = self._solve(fit, rows, slopes=terms)
            by_leads = solver.term_slopes(self.points[rows, None], solved.values)
            slopes = np.nan_to_num(by_leads @ solved.slopes[:, :, forward], posinf=0, neginf=0)
            levels = np.where(fit.signs, means(weights, solved.terms), 1)
            weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
            inputs = np.where(weights[..., None] > 0, solved.values, fit.centre)
            inputs = inputs[..., solver.split.inputs].reshape(weights.size, -1)
            features = fit.basis(inputs, np.float32).reshape(-1, *weights.shape)
            slopes = np.nan_to_num(slopes / levels[:, None, :, None]).reshape(*weights.shape, -1)
            roots = np.sqrt(weights)[..., None]
            varying = roots * (slopes - means(weights, slopes)[:, None])
            varying = np.nan_to_num(varying / np.sqrt((slopes**2).mean(axis=(0, 1)) + 1e-300))
            values, shapes = np.linalg.eigh(varying @ varying.mT)
            shapes = (shapes * (values > 1e-8)[:, None])[:, :, ::-1][:, :, :patterns]
            shapes = roots * np.concatenate([roots, shapes], axis=2)
            summed = shapes.mT.astype(np.float32) @ features.transpose(1, 2, 0).copy()
            return [(shapes.mT @ slopes).reshape(len(weights), -1, terms, terms), summed]

        slopes, sums = map(np.concatenate, zip(*self._spread(measure, self._tasks()), strict=True))
        return list(zip(slopes.swapaxes(0, 1), sums.swapaxes(0, 1), strict=True))

    def _tasks(self) -> list[slice]:
        return tasks(len(self.points), self._rules[1].shape[1])

    def _solve(self, fit: Fit, rows: slice, slopes: int = 0) -> tuple[Periods, Array]:
        shocks, weights = (part[self._variants[rows]] for part in self._rules)
        start = None if self.values is None else self.values[rows].copy()
        solved = self.solver.solve(
            fit, self.points[rows], shocks, start=start, step=COARSE_STEP, slopes=slopes
        )
        return solved, weights * (solved.solved & np.isfinite(solved.terms).all(axis=2))
