"""How much an error in a node matters to the root, near the steady state.

A node that has drifted by d from where it was linearised has a residual of the order of d^2. That
reaches the root as F^k M^-1 times it, where k is the depth, M = B + C ghx and F = -M^-1 C. A move
is measured in `System.drift_weight`, and the root's error as the tolerance is.
"""

from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.linalg import matrix_power

from sep.kernel.system import Integers, System
from sep.model.model import Array
from sep.solve.rules import first_order

_LEAST_CURVATURE = 0.05
"""The steady state does not show what bends elsewhere."""
_FASTEST_FADING = 0.85
"""Of an error, a period. Nor does it show how much a bound's other branch passes on."""
_DOUBLINGS = 7
"""Of the periods over which errors of one sign add up."""
_PROBE = 1e-3
_TINY = 1e-100


class Sensitivity:
    def __init__(self, system: System, horizon: int, *, fixed_end: bool) -> None:
        self.system, self.horizon, self.fixed_end = system, horizon, fixed_end
        self.rule = first_order(system.model).ghx
        self.transition = self.rule[system.states]
        self.slowest = float(np.abs(np.linalg.eigvals(self.transition)).max(initial=0.0))
        self.response = system.response(self.rule)
        self.feedback = -self.response @ system.steady_jacobian[2]
        self._depths = np.unique(np.geomspace(1, horizon, 12).round().astype(int))
        self.gains = self._powers(self._measure(), self.feedback)
        """F^k in the root's units, at a few depths k. What lies between is interpolated."""

    def gains_by_depth(self) -> list[Array]:
        """F^k in the root's units, for every k from 0 to the horizon."""
        return [*accumulate([self.feedback] * self.horizon, np.matmul, initial=self._measure())]

    @cached_property
    def signs(self) -> tuple[float, float]:
        """Of a node's determinant at the steady state; and what the end does to a tail's."""
        return np.linalg.slogdet(self.response)[0], np.linalg.slogdet(self.echo)[0]

    def tail_sign(self, nodes: int) -> float:
        """Of the determinant of a long tail at the steady state."""
        return float(self.signs[0] ** nodes * self.signs[1])

    def at_each_depth(self, sizes: Array) -> Array:
        """For 0 to the horizon, from a value for each of the `gains`. It never rises."""
        envelope = np.maximum.accumulate(np.maximum(sizes, _TINY)[::-1])[::-1]
        depths = np.arange(self.horizon + 1)
        found = np.exp(np.interp(depths, self._depths, np.log(envelope)))
        return np.maximum(found, found[0] * _FASTEST_FADING**depths)

    def steps(self, lags: Array, present: Array, leads: Array) -> Array:
        """M^-1 f for nodes with those deviations from the steady state."""
        model, steady = self.system.model, self.system.model.steady_state
        residuals = model.evaluate(model.residuals, steady + lags, steady + present, steady + leads)
        residuals -= model.evaluate(model.residuals)
        return np.where(self.system.misfit_weight > 0, residuals, 0.0) @ self.response.T

    @cached_property
    def errors(self) -> Array:
        """At the root, for a squared move of 1 at each depth and what lasts of it further down."""
        rows, lasting = self.at_each_depth(np.maximum(*self._one_row)), min(self.slowest, 1) ** 2
        sums = accumulate(rows[::-1].tolist(), lambda later, own: own + lasting * later)
        return np.array([*sums][::-1])

    @property
    def bent_share(self) -> float:
        """How much of `errors` the steady state's own curvature explains, at most."""
        return float(np.clip((self._one_row[0] / (self._one_row[1] + _TINY)).max(), 0.01, 1))

    @cached_property
    def _one_row(self) -> tuple[Array, Array]:
        """The error by the curvature that `bends` shows, and by the least that is assumed."""
        seen = np.abs(self.bends @ self.gains.swapaxes(1, 2)).max(axis=(1, 2), initial=0.0)
        gains = np.abs(self.gains * self.system.scale).max(axis=(1, 2))
        return seen, _LEAST_CURVATURE * np.minimum(gains / (min(gains.max(), 1) + _TINY), 1)

    @cached_property
    def bends(self) -> Array:
        """The steps that undo a squared move of 1: (depths, moves, n).

        A node moves as the response to a shock does, and then as the steps that correct that.
        """
        states = self.system.states
        shocked = first_order(self.system.model).ghu[states].T
        responses = np.concatenate([[shocked], self._powers(shocked, self.transition.T)[:-1]])
        first = self._bends(responses)
        later = self._powers(first[0][:, states], self.transition.T)
        second = self._bends(np.concatenate([first[..., states], later], axis=1))
        return np.concatenate([first, second], axis=1)

    def slips(self, axes: Array) -> Array:
        """The root's error at each depth, if a move along the `axes` ignores a fixed end."""
        return self._reaching_end(self.gains[-1] @ self.rule, axes)

    def far_from_end(self, axes: Array, depths: Integers, budgets: Array | float) -> Array:
        """The multiple of the `axes` up to which nodes at those depths may ignore the horizon."""
        if self.fixed_end:
            return np.asarray(budgets / self.slips(axes)[depths])
        left = self._reaching_end(self.rule * self.system.drift_weight[:, None], axes)
        return np.asarray(np.sqrt(budgets / self.errors[-1]) / left[depths])

    @cached_property
    def echo(self) -> Array:
        """I + ghx G, for the forward variables, if the end is fixed.

        A step q past the horizon moves the last states by G q, and so itself by q + ghx G q.
        """
        states, forward = self.system.states, self.system.forward
        transition, feedback = self.transition, self.feedback[np.ix_(forward, forward)]
        total = self.feedback[np.ix_(states, forward)]
        for _ in range(self.horizon.bit_length() - 1):
            total = total + transition @ total @ feedback
            transition, feedback = transition @ transition, feedback @ feedback
        return np.eye(len(forward)) + self.fixed_end * self.rule[forward] @ total

    def _measure(self) -> Array:
        """An error at the root counts by itself, and by what it adds up to in the later periods."""
        system = self.system
        per_unit = np.diag(1 / (system.unit + np.abs(system.model.steady_state)))
        total, power = np.eye(len(self.transition)), self.transition
        for _ in range(_DOUBLINGS):
            total, power = total + power @ total, power @ power
        later = np.zeros_like(per_unit)
        later[:, system.states] = per_unit @ self.rule @ total
        return np.vstack([per_unit, later])

    def _bends(self, states: Array) -> Array:
        system, lags = self.system, np.zeros((*states.shape[:-1], len(self.rule)))
        lags[..., system.states] = states / (
            np.abs(states).max(-1, keepdims=True, initial=0) + 1e-300
        )
        present = lags[..., system.states] @ self.rule.T
        moves = np.stack([lags, present, present[..., system.states] @ self.rule.T])
        sizes = np.sqrt(np.square(moves[:2] * system.drift_weight).sum(axis=(0, -1)))
        moves *= _PROBE / (sizes[..., None] + _TINY)
        bends = (self.steps(*moves) + self.steps(*-moves)) / (2 * _PROBE**2)
        return np.nan_to_num(bends, posinf=0, neginf=0)

    def _reaching_end(self, measure: Array, axes: Array) -> Array:
        sizes = np.linalg.norm(self._powers(measure, self.transition) @ axes, axis=2).max(axis=1)
        return self.at_each_depth(sizes)[::-1]

    def _powers(self, start: Array, matrix: Array) -> Array:
        found = [start]
        for gap in np.diff(self._depths, prepend=0):
            found.append(found[-1] @ matrix_power(matrix, gap))
        return np.array(found[1:])
