"""Newton on the whole tree with SciPy's SuperLU: the kernel's fallback, and the check on it."""

import math
from typing import Any

import numpy as np

from sep.kernel.elimination import parity
from sep.kernel.workspace import (
    HELD_STEP,
    MOST_HALVINGS,
    MOST_HELD_STEPS,
    MOST_SETBACKS,
    MOST_STEPS,
    Outcome,
)
from sep.model.model import Array
from sep.solve.newton import Marched, Newton, Stack
from sep.solve.stacked import Linearised, StackedEquations, TreePoint

LARGEST_RESIDUAL = 1e-6
"""Scaled. A tiny step on a steep equation proves nothing by itself."""


def bytes_a_node(variables: int, states: int) -> int:
    """A rough floor: the Jacobian's copies, and factors that fill the states' columns."""
    return 16 * variables * (40 + states)


class SuperLUNewton(Newton):
    def __init__(self, stack: Stack) -> None:
        super().__init__(stack)
        self._equations = StackedEquations(stack)
        self._values = np.tile(stack.system.tails.terminal, (stack.tree.size, 1))
        self._factors: Any = None
        self._departed = False
        self.pose()

    def orientation(self) -> float:
        if self._departed and not self.stack.branch.kinks_keep_sign:
            return 0.0
        factors = self._factors
        signs = np.sign(factors.U.diagonal()).prod()
        return float(signs * parity(factors.perm_r) * parity(factors.perm_c))

    def tree_values(self) -> Array:
        return self._values.copy()

    def start_from(self, tree_values: Array) -> None:
        self._values = tree_values.copy()

    def _set_future(self, node_shocks: Array, correction_scale: float) -> None:
        self._shocks, self._correction_scale = node_shocks, correction_scale

    def march(
        self, states: Array, shocks: Array, *, following: bool = False, most_steps: int = MOST_STEPS
    ) -> Marched:
        (state,), tree = np.nan_to_num(states), self.stack.tree
        values, leads = np.empty((2, 1, shocks.shape[1], len(state)))
        steps: list[int] = []
        outcome = Outcome.CONVERGED
        for period, shock in enumerate(shocks[0]):
            self._shocks[0] = shock
            with np.errstate(all="ignore"):
                outcome, count = self._iterate(state, not following, most_steps)
            checked = outcome == Outcome.CONVERGED and not following
            if checked and self.orientation() * self.stack.branch.orientation < 0:
                outcome = Outcome.OTHER_BRANCH
            if outcome != Outcome.CONVERGED:
                break
            state = values[0, period] = self._values[0].copy()
            if tree.fork_count:
                leads[0, period] = self.stack.quadrature.weights @ self._values[tree.children[0]]
            else:
                leads[0, period] = np.vstack([self._values[:2], self.stack.beyond(state)])[1]
            steps.append(count)
        solved = len(steps)
        marched = Marched(values[:, :solved], leads[:, :solved], np.array(steps, np.int64), outcome)
        return marched if following else marched.on(self.stack.branch, states)

    def _iterate(self, state: Array, held: bool, most_steps: int) -> tuple[Outcome, int]:
        """There is no line search: the first step often raises the residual and still converges."""
        last_size, setbacks, halvings, switches = math.inf, 0, 0, 0
        step, branches, unit = None, None, self.stack.system.unit
        count, growth = 0, 0
        while count < most_steps:
            count += 1
            point = TreePoint(state, self._values, self._shocks, self._correction_scale, not held)
            linear = self._equations.linearise(point)
            if not (np.isfinite(linear.residuals).all() and np.isfinite(linear.slopes).all()):
                if step is None or halvings == MOST_HALVINGS:
                    return Outcome.NOT_FINITE, count
                step /= 2
                self._values -= step
                halvings, last_size = halvings + 1, math.inf
                continue
            step = self._newton_step(linear)
            if step is None:
                return Outcome.SINGULAR, count
            self._values += step
            size = float(np.max(np.abs(step) / (unit + np.abs(self._values))))
            misfit = np.abs(linear.residuals / self.stack.system.equation_scale).max()
            at_rounding = last_size < 1e-7 and 0.9 * last_size < size < 1e-5
            settled = size <= self.stack.tolerance or at_rounding
            self._departed = linear.departed
            if held and linear.departed:
                held = size > HELD_STEP and count < MOST_HELD_STEPS
                continue
            held = False
            # A level that has drifted far beyond its scale leaves its rounding in the residuals.
            rounding = 1e-13 * np.abs(self._values / self.stack.system.scale).max()
            if settled and misfit <= LARGEST_RESIDUAL + rounding:
                return Outcome.CONVERGED, count
            if branches is not None and (branches != linear.branches).any():
                switches, size = switches + 1, math.inf
                change = int(linear.branches.sum() - branches.sum())
                most_steps, growth = most_steps + (change * growth > 0), change
            elif size >= last_size and size > 1e-6 and count > 2:
                setbacks += 1
                if setbacks > MOST_SETBACKS:
                    return Outcome.DIVERGED, count
            last_size, branches = size, linear.branches
        return (Outcome.CYCLED if 2 * switches > most_steps else Outcome.DIVERGED), most_steps

    def _newton_step(self, linear: Linearised) -> Array | None:
        """dF/dY step = -F(Y), as in section 2.1 of Adjemian and Juillard (2014)."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        system, nodes = self.stack.system, len(self._values)
        weights, scales = np.tile(1 / system.equation_scale, nodes), np.tile(system.scale, nodes)
        (rows, columns), numbers = linear.places, linear.slopes
        # In reverse, children come before their parents, and nothing fills outside the blocks.
        last = len(weights) - 1
        places = (last - rows, last - columns)
        jacobian = csc_array((numbers * weights[rows] * scales[columns], places), (last + 1,) * 2)
        try:
            self._factors = splu(jacobian, permc_spec="NATURAL")
        except RuntimeError:  # exactly singular
            return None
        step = self._factors.solve(-(linear.residuals.ravel() * weights)[::-1])[::-1] * scales
        return step.reshape(self._values.shape) if np.isfinite(step).all() else None
