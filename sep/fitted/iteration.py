"""A fit on one cloud: choose its form, and iterate until it reproduces itself."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator, gmres

from sep.algebra.basis import logged
from sep.fitted.cloud import Cloud, Moved, NoFit, regression
from sep.fitted.measure import Successors
from sep.fitted.selection import Design, select
from sep.kernel.fitted import Fit, indices_of
from sep.model.model import Array

MOST_LOST = 0.01
"""A point is left out if the chance of a shock without a solution is larger."""
SETTLED = 0.5
"""The iteration ends at a step below this share of what the basis leaves unexplained."""
MOST_STEPS, MOST_SETBACKS = 25, 4
MOST_LEFT_OUT = 0.005
"""Of the cloud's weight, in one stage."""
RUNAWAY = 30.0
"""A point runs away if its expectations move so many times more than the average point's."""
FARTHEST_SHIFT = 2.0
"""Of the next states from the points, in standard deviations."""
LEANING = 0.25
_POSITIVE = 0.05
"""A logarithm is considered for what stays above this share of its mean."""
log = logging.getLogger("sep.fit")


@dataclass(frozen=True, eq=False)
class Regression:
    """Least squares of the terms' indices on a basis, at weighted points."""

    design: Design
    mass: Array
    """Each point's real weight. The regression leans further towards rare points."""
    depths: Array
    """How far each point's expectations are from a linear fit."""
    signs: Array
    cloud: Cloud
    orientation: float

    @classmethod
    def of(
        cls,
        cloud: Cloud,
        successors: Successors,
        mass: Array,
        fit: Fit,
        size: int,
        ridge: float,
    ) -> tuple["Regression", Array]:
        """One that suits the expectations that follow from `fit`; and their indices."""
        measured = successors.expectations(fit)
        kept = (successors.lost < MOST_LOST) & np.isfinite(measured).all(axis=1)
        if (~kept) @ mass > 0.1 * mass.sum():
            raise NoFit("from many states, a likely shock leaves no solution")
        successors.keep(kept)
        inputs, measured = successors.points[:, cloud.solver.split.inputs], measured[kept]
        weights = mass[kept] ** LEANING
        logs, signs, misfit = _straightest(inputs, measured, cloud.moving)
        atoms = cloud.atoms(inputs, logs, misfit)
        indices = indices_of(measured, signs)
        design = select(atoms, inputs, weights, indices, size, ridge)
        depths = np.linalg.norm(misfit / (misfit.std(axis=0) + 1e-300), axis=1)
        return cls(design, mass[kept], depths, signs, cloud, fit.orientation), indices

    @property
    def weights(self) -> Array:
        return self.mass**LEANING

    def on(self, kept: np.ndarray) -> "Regression":
        """With only those points."""
        basis, triangle, orthonormal = self.design
        gone = orthonormal[:, ~kept]
        factor = np.linalg.cholesky((1 + 1e-6) * np.eye(len(gone)) - gone @ gone.T)
        rest = solve_triangular(factor, orthonormal[:, kept], lower=True)
        return replace(
            self,
            design=Design(basis, triangle @ factor, rest),
            mass=self.mass[kept],
            depths=self.depths[kept],
        )

    def projected(self, fit: Fit) -> Array:
        return self.design.triangle.T @ fit.coefficients

    def project(self, indices: Array) -> tuple[Array, Array]:
        """The coefficients on the orthonormal basis, and the norm of what each term leaves."""
        targets = indices * self.weights[:, None]
        found = self.design.orthonormal @ targets
        return found, np.linalg.norm(targets - self.design.orthonormal.T @ found, axis=0)

    def fit(self, projected: Array) -> Fit:
        coefficients = solve_triangular(self.design.triangle.T, projected, check_finite=False)
        guess, centre = self.cloud.guess, np.median(self.cloud.values, axis=0)
        return Fit(self.design.basis, coefficients, self.signs, guess, centre, self.orientation)


class Iteration:
    """Newton's method on the coefficients, with Anderson's acceleration for its rough Jacobian.

    Far enough out, many models have no equilibrium: deep in a liquidity trap, deflation feeds on
    itself. Rare points from which the iteration runs away are left out, and the region ends there.
    """

    def __init__(
        self,
        regression: Regression,
        fine: Successors,
        coarse: Successors,
        patience: float,
        anchored: float,
    ) -> None:
        """The `coarse` nodes give the Jacobian.

        Below 1, `patience` shortens the agents' foresight in it, which turns the steps towards
        those of plain time iteration. The `anchored` share of the cloud, its deepest, follows the
        iteration only in part, and otherwise keeps the expectations with which it began.
        """
        self.regression, self._fine, self._coarse = regression, fine, coarse
        self._patience, self._spare = patience, MOST_LEFT_OUT * regression.mass.sum()
        order = np.argsort(-regression.depths)
        deeper = np.cumsum(regression.mass[order]) / regression.mass.sum()
        limit = regression.depths[order[np.searchsorted(deeper, anchored)]] if anchored else np.inf
        self._following = 1 / (1 + (regression.depths[:, None] / (limit + 1e-300)) ** 4)

    def settle(self, first: Array) -> Fit:
        """From the indices that were `first` measured."""
        indices, (current, _) = first, self.regression.project(first)
        scale = np.linalg.norm(current[1:], axis=0) + 1e-6 * np.abs(current[0]) + 1e-12
        inputs = self._fine.solver.split.inputs
        history: list[tuple[Array, Array]] = []
        safe, shortest, newton, setbacks = self.regression.fit(current), np.inf, None, 0
        for count in range(MOST_STEPS):
            fit = self.regression.fit(current)
            before, moves = indices, fit.indices_of(self._fine.expectations(fit)) - first
            common = np.nansum(self._following * moves, axis=0) / self._following.sum()
            indices = first + common + self._following * (moves - common)
            shift, spread = self._fine.shift(), self._fine.points.std(axis=0)[inputs]
            if (far := np.abs(shift) > FARTHEST_SHIFT * spread).any():
                raise Moved(shift * far)
            lost = ~(np.isfinite(indices).all(axis=1) & (self._fine.lost < 5 * MOST_LOST))
            size = np.inf
            if not lost.any():
                image, misfit = self.regression.project(indices)
                newton = newton or _Newton(
                    self.regression, self._coarse, fit, scale, self._patience, self._following
                )
                step = newton.step(image - current)
                size = float(np.linalg.norm(step / scale))
                log.debug("  step %d: %.1e, misfit %s", count, size, misfit / scale)
                limit = SETTLED * misfit + 1e-10 * scale + 1e-13 * np.abs(current[0])
                if (np.linalg.norm(step, axis=0) <= limit).all():
                    return self.regression.fit(current + step)
            if size < shortest * (0.7 if len(history) > 1 else 2):
                safe, shortest = fit, size
                history.append((current + step, step / scale))
                current = _anderson(history)
                continue
            setbacks += 1
            if setbacks > MOST_SETBACKS:
                break
            self._fine.take_back()
            kept = self._leave_out(lost if lost.any() else self._runaways(indices - before))
            first, indices = first[kept], before[kept]
            there, here = (self.regression.projected(each) for each in (fit, safe))
            current, history, newton, shortest = (there + here) / 2, [], None, np.inf
        raise NoFit("the expectations do not settle")

    def _runaways(self, moves: Array) -> np.ndarray:
        moves = np.abs(moves - np.median(moves, axis=0))
        return np.asarray((moves / (moves.mean(axis=0) + 1e-300)).max(axis=1) > RUNAWAY)

    def _leave_out(self, suspects: np.ndarray) -> np.ndarray:
        """As many as can be spared, the rarest first. Returns the points that stay."""
        mass, kept = self.regression.mass, np.ones(len(suspects), bool)
        rows = np.flatnonzero(suspects)[np.argsort(mass[suspects])]
        kept[rows[np.cumsum(mass[rows]) <= self._spare]] = False
        self._spare -= mass[~kept].sum()
        log.debug("  left out %d of %d", (~kept).sum(), suspects.sum())
        self.regression, self._following = self.regression.on(kept), self._following[kept]
        self._fine.keep(kept)
        self._coarse.keep(kept)
        return kept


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
        for slopes, features in nodes.response(fit, design.basis):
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
            common = (self._following * effect).sum(axis=0) / self._following.sum()
            effect = self._weights * (common + self._following * (effect - common))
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


def _straightest(
    inputs: Array, measured: Array, moving: np.ndarray
) -> tuple[np.ndarray, Array, Array]:
    """Logarithms or levels, as a linear fit prefers: for the inputs, and for each term.

    Returns the inputs' choice, the terms' signs as in `Fit`, and what that fit leaves.
    """
    means = measured.mean(axis=0)
    signs = np.sign(means) * ((measured * np.sign(means)).min(axis=0) > 1e-6 * np.abs(means))
    floor, options = 1e-13 * (np.abs(means) + 1e-3), []
    positive = moving & (inputs.min(axis=0) > _POSITIVE * np.abs(inputs.mean(axis=0)))
    for logs in (np.zeros(len(moving), bool), positive):
        given, both = logged(inputs, logs), np.c_[measured, indices_of(measured, signs)]
        left = both - np.c_[np.ones(len(given)), given] @ regression(given, both)
        level, log_of = np.hsplit(left, 2)
        errors = np.maximum([level.std(axis=0), (log_of * measured).std(axis=0)], floor)
        better = (errors[1] < errors[0]) & (signs != 0)
        total = np.log(np.where(better, errors[1], errors[0])).sum()
        options.append((total, logs, signs * better, np.where(better, log_of, level)))
    return min(options, key=lambda option: option[0])[1:]
