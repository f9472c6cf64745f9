"""A file's perfect-foresight path, for a model that has no unique stable rule.

An interest rate peg, an epidemic or a switch between regimes fails the Blanchard-Kahn conditions,
which the engine needs. The file's terminal values pin the path down all the same, so all periods
are stacked and solved by Newton's method.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sep.algebra.expression import Evaluator, Expr, symbols
from sep.algebra.gradient import gradients
from sep.engine.block import STATUSES, Block
from sep.errors import ModelError, SepWarning, listed
from sep.model.model import Array, Model
from sep.modfile.contents import cause
from sep.scenario.inputs import padded
from sep.scenario.plan import Course
from sep.scenario.solve import along
from sep.solve.rules import first_order

_MOST_STEPS = 50
_MOST_HALVINGS = 30
_SHORTEST_STRIDE = 0.01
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


def why_stacked(course: Course) -> ModelError | None:
    """Why the engine cannot solve a scenario that `solve_stacked` may; None for all others."""
    is_plain = course.at_once and course.learning == [1] and not course.holds
    if is_plain and course.original.scenario.foresight:
        try:
            first_order(course.model)
        except ModelError as error:
            return error
    return None


def solve_stacked(course: Course, problem: ModelError) -> Block:
    model, horizon = course.model, course.method.horizon
    terminal = model.steady_state if course.terminal is None else course.terminal
    ends = _Ends(course.state, terminal, padded(course.expected_in(1), horizon))
    stack = _Stack(model, course.method.tolerance)
    values = stack.solve(ends)
    if values is None:
        message = (
            f"Nor was a path found to the file's end in period {horizon + 1:,} that is unique and "
            "safe from rounding errors; fewer periods may have one."
        )
        raise ModelError(f"{cause(problem).rstrip('.')}. {message}", problem.location)
    idle = _idle(stack.linearised(ends, values)[1]).reshape(values.shape)
    if idle.all(axis=0).any():
        raise problem
    _warn(model, problem, idle)
    binds = along(course, values, ends.shocks, [bound.binds for bound in model.bounds])
    binding, count = np.reshape(binds, (-1, horizon)).T > 0.5, course.periods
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


class _Stack:
    def __init__(self, model: Model, tolerance: float) -> None:
        self._model, self._tolerance = model, tolerance
        self._column = {name: index for index, name in enumerate(model.unknowns)}
        unknowns = {x for x in symbols(model.residuals) if x.name in self._column}
        rows = gradients(model.residuals, unknowns)
        entries = [(i, self._column[x.name], x.shift) for i, row in enumerate(rows) for x in row]
        self._entries = np.array(entries, np.int64).reshape(-1, 3).T[:, :, None]
        self._residuals = Evaluator(model.residuals)
        self._slopes = Evaluator([slope for row in rows for slope in row.values()])

    def solve(self, ends: _Ends) -> Array | None:
        found = self._newton(ends, np.tile(ends.terminal, (len(ends.shocks), 1)))
        found = self._by_size(ends) if found is None else found
        return self._by_length(ends) if found is None else found

    def _by_length(self, ends: _Ends) -> Array | None:
        """Ever more periods, which follows growth that no flat guess comes near."""
        values, stride = ends.state[None], 1
        while stride and (missing := len(ends.shocks) + 1 - len(values)):
            guess = np.vstack([values[1:], np.tile(values[-1], (min(stride, missing), 1))])
            found = self._newton(replace(ends, shocks=ends.shocks[: len(guess)]), guess)
            if found is None:
                stride = min(stride, missing) // 2
            else:
                values, stride = np.vstack([ends.state, found]), 2 * stride
        return values[1:] if stride else None

    def _by_size(self, ends: _Ends) -> Array | None:
        """In strides from the steady state."""
        rest = self._model.steady_state
        values, share, stride = np.tile(rest, (len(ends.shocks), 1)), 0.0, 0.25
        while share < 1 and stride > _SHORTEST_STRIDE:
            found = self._newton(ends.scaled(min(share + stride, 1.0), rest), values)
            if found is None:
                stride /= 3
            else:
                values, share, stride = found, share + stride, 1.5 * stride
        return values if share >= 1 else None

    def linearised(self, ends: _Ends, values: Array) -> tuple[Array, Any]:
        """The residuals of all periods, and their sparse Jacobian."""
        from scipy.sparse import csc_array

        (count, width), (row, column, shift) = values.shape, self._entries
        slopes, periods = self._evaluated(self._slopes, ends, values), np.arange(count)
        inside = (periods + shift >= 0) & (periods + shift < count)
        places = (periods * width + row)[inside], ((periods + shift) * width + column)[inside]
        jacobian = csc_array((slopes[inside], places), shape=(values.size, values.size))
        return self._missed(ends, values), jacobian

    def _missed(self, ends: _Ends, values: Array) -> Array:
        return self._evaluated(self._residuals, ends, values).T.ravel()

    def _evaluated(self, evaluate: Evaluator, ends: _Ends, values: Array) -> Array:
        whole = np.vstack([ends.state, values, ends.terminal])

        def value_of(node: Expr) -> Array:
            if node.name not in self._column:
                return ends.shocks[:, self._model.shocks.index(node.name)]
            return whole[1 + node.shift :, self._column[node.name]][: len(values)]

        return np.array([np.broadcast_to(x, len(values)) for x in evaluate(value_of)], float)

    def _newton(self, ends: _Ends, values: Array) -> Array | None:
        for _ in range(_MOST_STEPS):
            residuals, jacobian = self.linearised(ends, values)
            terms, sizes = abs(jacobian) @ np.abs(values.ravel()), 1 + np.abs(values.ravel())
            rounding = np.finfo(float).eps * terms * np.cos(np.arange(values.size))
            moves = _solved(jacobian, np.column_stack([-residuals, rounding]))
            if moves is None:
                return None
            step, noise = np.abs(moves.T / sizes).max(axis=1)
            holds = np.all(np.abs(residuals) <= self._tolerance * (abs(jacobian) @ sizes))
            if holds and step <= max(self._tolerance, 10 * noise):
                whole_step = moves[:, 0].reshape(values.shape)
                return values + whole_step if noise <= _MOST_ROUNDING else None
            values = self._advanced(ends, values, moves[:, 0].reshape(values.shape))
        return None

    def _advanced(self, ends: _Ends, values: Array, step: Array) -> Array:
        """As far as the equations are defined. Residuals may rise while bounds sort themselves."""
        for _ in range(_MOST_HALVINGS):
            if np.isfinite(self._missed(ends, values + step)).all():
                break
            step = step / 2
        return values + step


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
