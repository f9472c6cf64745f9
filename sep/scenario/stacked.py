"""A file's perfect-foresight path, for a model that has no unique stable rule.

An interest rate peg, an epidemic or a switch between regimes fails the Blanchard-Kahn conditions,
which the engine needs. The file's terminal values pin the path down all the same, so all periods
are stacked, as in (26) of Adjemian and Juillard (2014), and solved by Newton's method.
"""

import math
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from sep.algebra.continuation import raise_share
from sep.engine.block import STATUSES, Block
from sep.errors import ModelError, SepWarning, listed
from sep.kernel.system import System
from sep.model.model import Array, Model
from sep.model.reported import mark_undefined, reported
from sep.modfile.contents import cause
from sep.scenario.inputs import padded
from sep.scenario.plan import ScenarioPlan
from sep.scenario.solve import along
from sep.settings import Method
from sep.solve.branch import Branch
from sep.solve.newton import Stack
from sep.solve.quadrature import quadrature
from sep.solve.risk import risk_correction
from sep.solve.rules import first_order
from sep.solve.stacked import StackedEquations, TreePoint
from sep.solve.tree import Tree

_MOST_STEPS = 50
_MOST_HALVINGS = 30
_MOST_ROUNDING = 1e-6
"""What rounding may move a value by, as a share of 1 + |value|."""


@dataclass(frozen=True)
class _Ends:
    """What is given: the values before and after the path, and the shocks along it."""

    state: Array
    terminal: Array
    shocks: Array

    def scaled(self, share: float, rest: Array) -> "_Ends":
        state, terminal = (rest + share * (x - rest) for x in (self.state, self.terminal))
        return _Ends(state, terminal, share * self.shocks)


def why_stacked(plan: ScenarioPlan) -> ModelError | None:
    """Why the engine cannot solve a scenario that `solve_stacked` may; None for all others."""
    is_plain = plan.at_once and plan.learning == [1] and not plan.holds
    if is_plain and plan.original.scenario.foresight:
        try:
            first_order(plan.model)
        except ModelError as error:
            return error
    return None


def solve_stacked(plan: ScenarioPlan, problem: ModelError) -> Block:
    model, horizon = plan.model, plan.method.horizon
    terminal = model.steady_state if plan.terminal is None else plan.terminal
    ends = _Ends(plan.state, terminal, padded(plan.expected_in(1), horizon))
    solver = _PathSolver(model, plan.method.tolerance)
    values = solver.solve(ends)
    if values is None:
        message = (
            f"Nor was a path found to the file's end in period {horizon + 1:,} that is unique and "
            "safe from rounding errors; fewer periods may have one."
        )
        raise ModelError(f"{cause(problem).rstrip('.')}. {message}", problem.location)
    idle = _idle(solver.linearised(ends, values)[1]).reshape(values.shape)
    if idle.all(axis=0).any():
        raise problem
    _warn(model, problem, idle)
    mark_undefined(model, plan.state, values, ends.shocks)
    binds = along(plan, values, ends.shocks, [bound.binds for bound in model.bounds])
    binding, count = binds > 0.5, plan.periods
    status = np.full(count, STATUSES.index("superlu"), np.int8)
    return Block(values[:count], binding[:count], status, np.ones(count), np.zeros(count, np.int64))


def _warn(model: Model, problem: ModelError, idle: Any) -> None:
    message = (
        f"the path rests on the file's terminal values in period {len(idle) + 1:,}, as in Dynare, "
        f"since {cause(problem).partition('. ')[0]}"
    )
    if idle.any():
        names = listed(model.unknowns[i] for i in np.flatnonzero(idle.any(axis=0)))
        first = np.flatnonzero(idle.any(axis=1))[0] + 1
        message += f". Where no equation holds {names}, first in period {first:,}, it is arbitrary"
    warnings.warn(message, SepWarning, stacklevel=2)


class _PathSolver:
    """The tree of order 0, without all that the engine takes from the first-order rule."""

    def __init__(self, model: Model, tolerance: float) -> None:
        self._model, self._tolerance = model, tolerance
        guarded = [each for each in reported(model) if not each.expects]
        self._system, self._branch = System(model, guarded=guarded), Branch(model)
        self._equations = lru_cache(1)(self._stacked)

    def _stacked(self, horizon: int) -> StackedEquations:
        model, method = self._model, Method(order=0, hybrid=0, horizon=horizon)
        tree, nodes = Tree.of(method, 1), quadrature(model, method)
        no_risk = risk_correction(model, method, nodes)
        fixed_end = np.zeros((len(model.unknowns), len(model.states)))
        return StackedEquations(
            Stack(self._system, tree, nodes, no_risk, self._tolerance, fixed_end, self._branch)
        )

    def solve(self, ends: _Ends) -> Array | None:
        found = self._newton(ends, np.tile(ends.terminal, (len(ends.shocks), 1)))
        found = self._by_size(ends) if found is None else found
        return self._by_length(ends) if found is None else found

    def _by_length(self, ends: _Ends) -> Array | None:
        """Ever more periods, which follows growth that no flat guess comes near."""
        horizon = len(ends.shocks)

        def attempt(share: float, last: Array) -> Array | None:
            count = math.ceil(share * horizon - 1e-6)
            guess = np.vstack([last[1:], np.tile(last[-1], (count + 1 - len(last), 1))])
            found = self._newton(replace(ends, shocks=ends.shocks[:count]), guess)
            return None if found is None else np.vstack([ends.state, found])

        period = 1 / horizon
        share, values = raise_share(
            attempt, ends.state[None], stride=period, growth=2, cut=2, shortest=1.01 * period
        )
        return values[1:] if share == 1 else None

    def _by_size(self, ends: _Ends) -> Array | None:
        """In strides from the steady state."""
        rest = self._model.steady_state
        share, values = raise_share(
            lambda share, last: self._newton(ends.scaled(share, rest), last),
            np.tile(rest, (len(ends.shocks), 1)),
            shortest=0.03,
        )
        return values if share == 1 else None

    def linearised(self, ends: _Ends, values: Array) -> tuple[Array, Any]:
        """The residuals of all periods, and their sparse Jacobian."""
        from scipy.sparse import csc_array

        self._system.tails = replace(self._system.tails, terminal=ends.terminal)
        point = TreePoint(ends.state, values, ends.shocks, correction_scale=0.0)
        linear = self._equations(len(values)).linearise(point)
        jacobian = csc_array((linear.slopes, linear.places), shape=(values.size, values.size))
        return linear.residuals.ravel(), jacobian

    def _newton(self, ends: _Ends, values: Array) -> Array | None:
        residuals, jacobian = self.linearised(ends, values)
        for _ in range(_MOST_STEPS):
            terms, sizes = abs(jacobian) @ np.abs(values.ravel()), 1 + np.abs(values.ravel())
            rounding = np.finfo(float).eps * terms * np.cos(np.arange(values.size))
            moves = _solved(jacobian, np.column_stack([-residuals, rounding]))
            if moves is None:
                return None
            step, noise = np.abs(moves.T / sizes).max(axis=1)
            whole_step = moves[:, 0].reshape(values.shape)
            holds = np.all(np.abs(residuals) <= self._tolerance * (abs(jacobian) @ sizes))
            if holds and step <= max(self._tolerance, 10 * noise):
                return values + whole_step if noise <= _MOST_ROUNDING else None
            values, residuals, jacobian = self._advanced(ends, values, whole_step)
        return None

    def _advanced(self, ends: _Ends, values: Array, step: Array) -> tuple[Array, Array, Any]:
        """As far as the equations are defined. Residuals may rise while bounds sort themselves."""
        for halvings in range(_MOST_HALVINGS + 1):
            further = values + step / 2**halvings
            residuals, jacobian = self.linearised(ends, further)
            if np.isfinite(residuals).all():
                break
        return further, residuals, jacobian


def _idle(jacobian: Any) -> Any:
    """The unknowns that no equation holds, as where a switch takes a variable out of the model."""
    return abs(jacobian).sum(axis=0) == 0


def _solved(jacobian: Any, sides: Array) -> Array | None:
    """None if it is singular. Idle unknowns stay, and the others are fitted by least squares."""
    from scipy.sparse import bmat, identity
    from scipy.sparse.linalg import splu

    if not (np.isfinite(sides).all() and np.isfinite(jacobian.data).all()):
        return None
    held, result = np.flatnonzero(~_idle(jacobian)), np.zeros_like(sides)
    if len(held) < len(sides):
        tall = jacobian[:, held]
        jacobian = bmat([[identity(len(sides)), tall], [tall.T, None]], format="csc")
        sides = np.vstack([sides, np.zeros_like(sides[held])])
    try:
        result[held] = splu(jacobian).solve(sides)[len(sides) - len(held) :]
    except RuntimeError:
        return None
    return result if np.isfinite(result).all() else None
