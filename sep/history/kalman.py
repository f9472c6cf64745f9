"""The iterated extended Kalman filter, which on a linear model is the Kalman filter.

In each period the unknown w holds the last states' deviation from their estimate, the innovations
and the measurement errors, all as independent standard normals. Gauss-Newton finds the shortest w
that gives the data, and the linearisation there gives the density and the new covariance.
"""

import math
from dataclasses import dataclass

import numpy as np

from sep.errors import SolveError
from sep.history.gaussian import Equations, at_floor, compressed
from sep.history.state_space import ROUNDING, Linearised, StateSpace
from sep.model.model import Array

_LAST_STEP = 1e-3
"""In standard deviations. It is still taken, so the data are missed by about its square."""
_LONGEST_STEP = 20.0
_MOST_STEPS, _MOST_HALVINGS, _MOST_FAILURES = 50, 6, 8
_PATIENT_STEPS = 15


@dataclass(frozen=True)
class Filtered:
    """One period, given the data up to it."""

    lag: Array
    """The states of the period before."""
    innovations: Array
    values: Array
    root: Array
    """Of the covariance of the values."""
    log_density: float


class Unreachable(Exception):
    """No shocks were found that give a period's data."""

    def __init__(
        self, row: int, column: int | None, nearest: float, cause: SolveError | None = None
    ) -> None:
        self.row, self.column, self.nearest, self.cause = row, column, nearest, cause


def filter_period(space: StateSpace, row: int, earlier: Filtered | None) -> Filtered:
    mean, root = space.start, space.start_root
    if earlier:
        states = space.model.states
        mean, root = earlier.values[states], compressed(earlier.root[states])
    return _Update(space, row, mean, root).solve()


def damped(share: float, count: int, move: Array, last_move: Array | None, patience: int) -> float:
    """The share to take of a move that keeps the data, but makes the shocks more likely.

    The most likely shocks may lie on a kink, across which whole moves go back and forth for ever.
    """
    turns = last_move is not None and move @ last_move < -0.4 * (last_move @ last_move)
    return share / 2 if turns or count > patience else share


class _Update:
    def __init__(self, space: StateSpace, row: int, mean: Array, root: Array) -> None:
        self.space, self.row, self.mean = space, row, mean
        self.targets, self.sides = space.targets[row], space.sides[row]
        self.exact = np.flatnonzero((self.sides == 0) & ~np.isnan(self.targets))
        self.at_limits = np.flatnonzero(self.sides).tolist()
        self.spread = space.spread[space.columns]
        (states, lags), drawn, noise = root.shape, space.loadings.shape[1], space.data.noise
        self.to_point = np.zeros((states + drawn, lags + drawn + noise.shape[1]))
        """From w to the move of the states, and the innovations."""
        self.to_point[:states, :lags] = root
        self.to_point[states:, lags : lags + drawn] = np.eye(drawn)
        self.to_noise = np.zeros((len(noise), self.to_point.shape[1]))
        self.to_noise[:, lags + drawn :] = noise
        self.failures: list[SolveError] = []

    def solve(self) -> Filtered:
        self._refuse_data_beyond_limits()
        w, share, last_move = np.zeros(self.to_point.shape[1]), 1.0, None
        if not (found := self._at(w)):
            raise Unreachable(self.row, None, math.nan, self.failures[0])
        for count in range(_MOST_STEPS):
            linear, misfit = found
            slopes = linear.seen_slopes[0] @ self.to_point + self.to_noise
            equations, surprise = Equations.of(slopes, self.exact, self.spread), misfit + slopes @ w
            best, root, log_density = self._posterior(equations, slopes, surprise)
            # The step mends the misfit, and moves along what the data leave open.
            mending = equations.directions @ equations.white(misfit)
            move = best - w - mending
            share, last_move = damped(share, count, move, last_move, _PATIENT_STEPS), move
            step, wrong, free = mending + share * move, _length(mending), share * _length(move)
            if wrong + free < _LAST_STEP:
                self._refuse_what_is_left(equations, misfit - slopes @ step, log_density)
                return self._filtered(linear, w, step, root, log_density)
            taken = self._search(w, step, equations, wrong, free)
            if taken is None:
                break
            w, found = taken
        raise self._unreachable(found[1], self.exact if len(self.exact) else self.at_limits)

    def _at(self, w: Array) -> tuple[Linearised, Array] | None:
        """The period, and by how much it misses the data; None if it has no solution."""
        point, states = (self.to_point @ w)[None], len(self.mean)
        try:
            linear = self.space.linearised(
                self.mean + point[:, :states], point[:, states:], self.row + 1
            )
        except SolveError as error:
            self.failures.append(error)
            return None
        return linear, self.targets - linear.seen[0] - self.to_noise @ w

    def _posterior(
        self, equations: Equations, slopes: Array, surprise: Array
    ) -> tuple[Array, Array, float]:
        """The mean and the root of w, and the log density of the data, if h is linear.

        A series at its limit counts by the chance of that, given the others, as in a Tobit model.
        """
        white = equations.white(surprise)
        mean, root = equations.directions @ white, equations.root()
        log_density = equations.log_density(white)
        for column in self.at_limits:
            side, level = self.sides[column], self.space.levels[self.row, column]
            own, error = slopes[column] - self.to_noise[column], _length(self.to_noise[column])
            height = self.targets[column] - surprise[column] - level
            datum = self.space.data.values[self.row, column] - level
            mean, root, term = at_floor(mean, root, side * own, side * height, side * datum, error)
            log_density += term
        return mean, root, log_density

    def _search(
        self, w: Array, step: Array, equations: Equations, wrong: float, free: float
    ) -> tuple[Array, tuple[Linearised, Array]] | None:
        """Halve the step until the misfit falls, or grows only as a free move must make it."""
        size, taken = min(1.0, _LONGEST_STEP / (wrong + free)), None
        for _ in range(_MOST_HALVINGS):
            if len(self.failures) >= _MOST_FAILURES:
                return None
            found = self._at(w + size * step)
            left = _length(equations.white(found[1])) if found else math.nan
            if found and math.isfinite(left):
                taken = w + size * step, found
                if left <= (1 - size / 10) * wrong + size * free / 2:
                    break
            size /= 2
        return taken

    def _filtered(
        self, linear: Linearised, w: Array, step: Array, root: Array, density: float
    ) -> Filtered:
        point, states = self.to_point @ (w + step), len(self.mean)
        by_w = linear.slopes[0] @ self.to_point
        values = linear.values[0] + by_w @ step
        lag = self.mean + point[:states]
        return Filtered(lag, point[states:], values, by_w @ root, density)

    def _refuse_data_beyond_limits(self) -> None:
        for column in self.at_limits:
            level, datum = self.space.levels[self.row, column], self.space.data.values[self.row]
            is_beyond = (
                self.sides[column] * (level - datum[column]) > ROUNDING * self.spread[column]
            )
            if is_beyond and not self.to_noise[column].any():
                raise Unreachable(self.row, column, level)

    def _refuse_what_is_left(self, equations: Equations, misfit: Array, density: float) -> None:
        """A series that no shock can move any more must fit by itself."""
        if len(equations.rows) < len(self.exact):
            unmoved = np.setdiff1d(self.exact, equations.rows)
            sources = self.space.loadings.shape[1] + self.space.data.noise.shape[1]
            is_missed = np.abs(misfit[unmoved]) > ROUNDING * self.spread[unmoved]
            if is_missed.any() or len(self.exact) > sources:
                raise self._unreachable(misfit, unmoved)
        if not math.isfinite(density):
            raise self._unreachable(misfit, self.at_limits or self.exact)

    def _unreachable(self, misfit: Array, columns: np.ndarray | list[int]) -> Unreachable:
        column = int(columns[np.argmax(np.abs(misfit / self.spread)[columns])])
        nearest = self.targets[column] - misfit[column]
        return Unreachable(self.row, column, nearest, self.failures[-1] if self.failures else None)


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)
