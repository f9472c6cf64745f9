"""Solving very many single tails. Unlike a run, it gives up on a state quickly and quietly."""

from dataclasses import replace

import numpy as np

from sep.algebra.expression import Evaluator, Expr, symbols
from sep.algebra.gradient import gradients
from sep.kernel.system import Tails
from sep.kernel.workspace import Outcome
from sep.model.model import Array, Model
from sep.settings import Method
from sep.solve.continuation import STEPS_A_STRIDE
from sep.solve.kernel_newton import KernelNewton
from sep.solve.newton import Newton
from sep.solve.period import PeriodSolver

_STRIDES = 4
_CALM_PERIODS = 50
_MOST_REST_STEPS = 30


class Probe:
    def __init__(self, model: Model, tails: Tails, horizon: int) -> None:
        method = Method(order=0, horizon=horizon).resolved(len(model.live_shocks))
        self.model, self.tails = model, tails
        self._solver = solver = PeriodSolver(model, method, tails)
        assert solver.kernel is not None
        self._abreast = KernelNewton(solver.stack, solver.kernel, solver.kernel.width)
        self._rest = _RestPoint(model, tails)

    def take(self, tails: Tails) -> bool:
        """Adopt the coefficients, and end at their point of rest. False if they have none."""
        terminal = self._rest.find(tails.coefficients, tails.terminal)
        if terminal is None:  # risk may have moved it across a kink
            self._adopt(tails)
            terminal = self._rest.find(tails.coefficients, self._after_calm(tails.terminal))
        if terminal is not None:
            self._adopt(replace(tails, terminal=terminal))
        return terminal is not None

    def solve(self, states: Array, shocks: Array) -> Array:
        """The values after each state (count, n) under each of its shocks (count, nodes, m).

        From the first shock that has no solution, a state's values are NaN.
        """
        lanes = self._abreast.paths
        values = np.full((*shocks.shape[:2], states.shape[1]), np.nan)
        for start in range(0, len(states), lanes):
            rows = np.arange(start, min(start + lanes, len(states)))
            rows = rows[np.isfinite(states[rows]).all(axis=1)]
            nodes = range(shocks.shape[1])
            # Back and forth, so that each tree starts from one like it.
            for node in reversed(nodes) if start // lanes % 2 else nodes:
                if len(rows):
                    values[rows, node] = self._solve_abreast(states[rows], shocks[rows, node])
                    rows = rows[np.isfinite(values[rows, node, 0])]
        return values

    def _adopt(self, tails: Tails) -> None:
        self.tails = tails
        self._solver.set_tails(tails.coefficients, tails.terminal)
        self._solver.restart(self._abreast)

    def _after_calm(self, state: Array) -> Array:
        calm = np.zeros((1, 1, len(self.model.shocks)))
        for _ in range(_CALM_PERIODS):
            state = self.solve(state[None], calm)[0, 0]
        return state

    def _solve_abreast(self, states: Array, shocks: Array) -> Array:
        lanes = np.arange(self._abreast.paths) % len(states)
        marched = self._abreast.march(states[lanes], shocks[lanes, None])
        if marched.outcome == Outcome.CONVERGED:
            return marched.values[: len(states), 0]
        values = self._in_strides(self._abreast, states[lanes], shocks[lanes])[: len(states)]
        if np.isnan(values).any():
            self._solver.restart(self._abreast)
            for row in range(len(states) if len(states) > 1 else 0):
                values[row] = self._in_strides(self._solver.newton, states[[row]], shocks[[row]])[0]
        return values

    def _in_strides(self, newton: Newton, states: Array, shocks: Array) -> Array:
        """A few even ones, from the point of rest. If one path fails, all are NaN."""
        rest = self._solver.rest.problem.state
        self._solver.restart(newton)
        for share in np.arange(1, _STRIDES + 1) / _STRIDES:
            partly = rest + share * (states - rest), share * shocks[:, None]
            marched = newton.march(*partly, following=True, most_steps=STEPS_A_STRIDE)
            if marched.outcome != Outcome.CONVERGED:
                return np.full_like(states, np.nan)
        return marched.values[:, 0]


class _RestPoint:
    """The steady state of the tails' equations, which is the risky steady state."""

    def __init__(self, model: Model, tails: Tails) -> None:
        self._position = {name: index for index, name in enumerate(model.unknowns)}
        self._shocks, self._scale = model.shocks, 1 + np.abs(model.steady_state)
        unknowns = {x for x in symbols(tails.residuals) if x.name in self._position}
        jacobian = gradients(tails.residuals, unknowns, tails.through)
        entries = [
            (row, x, slope) for row, each in enumerate(jacobian) for x, slope in each.items()
        ]
        self._where = (
            np.array([row for row, _, _ in entries]),
            np.array([self._position[x.name] for _, x, _ in entries]),
        )
        self._evaluator = Evaluator([*tails.residuals, *(slope for _, _, slope in entries)])

    def find(self, coefficients: Array, start: Array) -> Array | None:
        """By Newton's method, with the shortest step where a unit root leaves it open."""
        point, size = start, len(start)

        def value_of(x: Expr) -> float:
            if x.name in self._position:
                return point[self._position[x.name]]
            return 0.0 if x.name in self._shocks else coefficients[x.shift]

        for _ in range(_MOST_REST_STEPS):
            values = np.array(self._evaluator(value_of), float)
            if not np.isfinite(values).all():
                return None
            jacobian, sizes = np.zeros((2, size, size))
            np.add.at(jacobian, self._where, values[size:])
            np.add.at(sizes, self._where, np.abs(values[size:]))
            rows = 1 / np.maximum(sizes @ self._scale, 1e-300)
            scaled = rows[:, None] * jacobian * self._scale
            step = np.linalg.lstsq(scaled, -rows * values[:size], rcond=1e-11)[0]
            point = point + step * self._scale
            if np.abs(step).max() < 1e-10:
                return point
        return None
