"""Euler errors: how far a way of solving a period leaves each equation from holding.

The period is solved, then the next one at each node of a quadrature that need not be the method's
own, and the equations are summed over those nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import Evaluator, Expr, symbol, symbols, walk
from sep.algebra.timing import has_lead
from sep.engine.engine import Engine
from sep.errors import Failure, InputError, suggestion
from sep.model.model import Array, Model
from sep.solve.quadrature import Quadrature

ROUNDING = 1e-16
_ZERO = 1e-8  # what a numerical steady state leaves of a zero
_EXACT = 1e-11
_BISECTIONS = 24
_VALUES_AT_ONCE = 2_000_000


Policy = Callable[[Array, Array], tuple[Array, dict[int, Failure]]]
"""From last period's values and this period's shocks, a row a sample, to this period's values.

A row without a solution is NaN, and its failure is listed. Columns after the model's unknowns are
the policy's own memory.
"""


@dataclass(frozen=True)
class Periods:
    """Sample periods. Columns beyond the model's unknowns are a policy's own, and are ignored."""

    states: Array
    values: Array
    children: Array
    """(samples, nodes, unknowns)"""
    shocks: Array
    weights: Array


class EulerEquations:
    """The declared equations, with hidden expectations at their measured values.

    The lead of an `mcp` equation sits in a hidden variable. Its error so becomes that of
    min(x - b, E r): none while the bound rightly binds, however wrong the expectation.
    """

    def __init__(self, model: Model, units: Sequence[str] = ()) -> None:
        self.model = model
        count = len(model.variables)
        hidden = dict(zip(model.hidden, model.residuals[count:], strict=True))
        self._expectations = {name: root for name, root in hidden.items() if has_lead(root)}
        self._corrections = {name: Evaluator([root]) for name, root in self._expectations.items()}
        # An expectation that is used later (EXPECTATION(-1)) is judged when it is formed.
        lagged = {model.unknowns[index] for index in model.states}
        later = [self.model.position[name] for name in self._expectations if name in lagged]
        self._rows = [*range(count), *later]
        self._roots = [model.residuals[row] for row in self._rows]
        self._each = [Evaluator([root]) for root in self._roots]
        self.names = _distinct(
            [model.equations[row].name + ", expectation" * (row >= count) for row in self._rows]
        )
        self.lines = [model.equations[row].location.line or 0 for row in self._rows]
        held = [self._held(root) for root in self._roots]
        self.forward = np.array([any(x.shift > 0 for x in each) for each in held])
        terms = np.array([self._largest_term(root) for root in self._roots])
        self.sizes = np.where(terms > _ZERO, terms, 1.0)
        self.units = _choose_units(model, units, held)
        """For each equation, the variable whose change measures its error, or None for a share
        of its size: its largest term at the steady state, or 1 if all are zero."""
        self.reach = max(map(self._reach, self._roots))
        """The longest lead."""

    def expect(self, evaluator: Evaluator, point: Periods) -> Array:
        """Weighted sums over the children: (samples, the evaluator's expressions)."""
        lag, present, shocks = (x[:, None] for x in (point.states, point.values, point.shocks))
        return point.weights @ self.model.evaluate(evaluator, lag, present, point.children, shocks)

    def with_true_expectations(self, point: Periods) -> Periods:
        if self._corrections:
            point = replace(point, values=point.values.copy())
        for name, residual in self._corrections.items():
            point.values[:, self.model.position[name]] -= self.expect(residual, point)[:, 0]
        return point

    def residuals(self, point: Periods) -> Array:
        true = self.with_true_expectations(point)
        return np.column_stack([self._residual(k, point, true) for k in range(len(self._roots))])

    def in_units(self, point: Periods, residuals: Array) -> tuple[Array, NDArray[np.bool_]]:
        """The sizes of the errors, and where no change in a unit's variable removes them."""
        errors, unremoved = np.abs(residuals) / self.sizes, np.zeros(residuals.shape, bool)
        for column, variable in enumerate(self.units):
            if variable is not None:
                change = _smallest_root(self._moved(column, variable, point), residuals[:, column])
                unremoved[:, column] = np.isnan(change) & np.isfinite(residuals[:, column])
                errors[:, column] = np.where(np.isnan(change), errors[:, column], change)
        return errors, unremoved

    def idle(self, binding: NDArray[np.bool_], residuals: Array) -> NDArray[np.bool_]:
        """The periods that would flatter an equation with a bound, in a mean of logs.

        One with a lead has no error while the bound rightly takes its place. One without is easy
        away from the bound, even for a rule that knows nothing of it.
        """
        nodes = [set(walk([root])) for root in self._roots]
        found = [[bool(each & set(bound.gaps)) for each in nodes] for bound in self.model.bounds]
        holds = np.reshape(found, (len(found), len(nodes))).astype(bool)
        binds, is_exact = binding @ holds, np.abs(residuals) <= _EXACT * self.sizes
        return holds.any(axis=0) & np.where(self.forward, binds & is_exact, ~binds)

    def judged(self, has_rules: bool) -> NDArray[np.bool_]:
        """Those with a lead; all if there is none, or for a perturbation rule, which misses all."""
        return self.forward | (has_rules or not self.forward.any())

    def is_relative(self, variable: str) -> bool:
        """A variable that is zero at the steady state is taken to be a relative change already."""
        return bool(abs(self.model.steady_state[self.model.position[variable]]) > _ZERO)

    def _residual(self, column: int, point: Periods, true: Periods) -> Array:
        is_declared = column < len(self.model.variables)
        return self.expect(self._each[column], true if is_declared else point)[:, 0]

    def _moved(self, column: int, variable: str, point: Periods) -> Callable[[Array], Array]:
        """The equation's residual as a function of the change in this period's `variable`."""
        index, moved = self.model.position[variable], replace(point, values=point.values.copy())
        level = point.values[:, index]
        step = level if self.is_relative(variable) else 1.0

        def residual(change: Array) -> Array:
            moved.values[:, index] = level + step * change
            return self._residual(column, moved, self.with_true_expectations(moved))

        return residual

    def _held(self, root: Expr) -> set[Expr]:
        """Its symbols, with those of this period's hidden expectations."""
        found = set(symbols([root]))
        for x in list(found):
            if x.shift == 0 and self._expectations.get(x.name, root) is not root:
                found |= self._held(self._expectations[x.name])
        return found

    def _reach(self, root: Expr) -> int:
        reach, waiting = 0, {root}
        while waiting and reach <= len(self._expectations):
            leads = {x.name for each in waiting for x in self._held(each) if x.shift > 0}
            waiting = {self._expectations[name] for name in leads & self._expectations.keys()}
            reach += bool(leads)
        return reach

    def _largest_term(self, root: Expr) -> float:
        """At the steady state, with constant factors multiplied out."""
        nodes = walk([root])
        value = dict(zip(nodes, self.model.evaluate(nodes).tolist(), strict=True))
        terms: dict[Expr, float] = {}
        for node in nodes:
            first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
            if node.op == "switch":
                terms[node] = terms[node.args[1 if value[first] >= 0 else 2]]
            elif node.op in ("add", "sub", "neg"):
                terms[node] = max(terms[arg] for arg in node.args)
            elif node.op == "mul" and (first.is_constant or last.is_constant):
                terms[node] = terms[first] * terms[last]
            elif node.op == "div" and last.is_constant:
                terms[node] = terms[first] / terms[last]
            elif node.shift == 0 and self._expectations.get(node.name, root) is not root:
                terms[node] = self._largest_term(self._expectations[node.name])
            else:
                terms[node] = abs(value[node])
        return terms[root]


def _distinct(names: list[str]) -> list[str]:
    return [
        name if names.count(name) == 1 else f"{name} ({names[: place + 1].count(name)})"
        for place, name in enumerate(names)
    ]


def _choose_units(model: Model, units: Sequence[str], held: list[set[Expr]]) -> list[str | None]:
    for name in units:
        if name not in model.variables:
            hint = suggestion(name, model.variables)
            raise InputError(f"--units: {model.name} has no variable '{name}'{hint}")
    return [next((name for name in units if symbol(name) in each), None) for each in held]


def _smallest_root(function: Callable[[Array], Array], at_zero: Array) -> Array:
    """The size of the nearest root, or NaN. Without slopes, as a bound can make them zero."""
    inner = np.where(at_zero == 0, 0.0, np.nan)
    outer = inner.copy()
    sizes = np.concatenate([[0.0], np.geomspace(ROUNDING, 0.1, 16), [0.3, 0.6, 0.99, 3, 10]])
    for smaller, size in pairwise(sizes):
        for side in (1.0, -1.0):
            crosses = function(np.full(len(inner), side * size)) * np.sign(at_zero) <= 0
            found = np.isnan(outer) & crosses
            inner[found], outer[found] = side * smaller, side * size
    for _ in range(_BISECTIONS):
        middle = (inner + outer) / 2
        crosses = function(middle) * np.sign(at_zero) <= 0
        inner, outer = np.where(crosses, inner, middle), np.where(crosses, middle, outer)
    return np.abs(outer)


class SimulatedPath(NamedTuple):
    values: Array
    """The state that it started from, and then each solved period."""
    shocks: Array
    """Those that were used, a row for each solved period."""
    failure: Failure | None


class EnginePolicy:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.model = engine, engine.model

    def __call__(self, states: Array, shocks: Array) -> tuple[Array, dict[int, Failure]]:
        values, failures = np.full(states.shape, np.nan), {}
        for row, block in enumerate(self.engine.run_many(states, shocks[:, None])):
            if block.failure:
                failures[row] = block.failure
            elif (share := float(block.scale[0])) < 1:  # the answer to another question
                message = f"period 1: no solution beyond {share:.0%} of the shock."
                failures[row] = Failure(1, "", np.nan, False, share, message)
            else:
                values[row] = block.values[0]
        return values, failures

    def path(self, state: Array, shocks: Array, first_period: int) -> SimulatedPath:
        block = self.engine.run(state, shocks, first_period=first_period)
        used = shocks[: len(block)] * block.scale[:, None]
        return SimulatedPath(np.vstack([state, block.values]), used, block.failure)


@dataclass(frozen=True)
class EulerErrors:
    """A row a sample and a column a declared equation; NaN in a row that could not be solved."""

    residuals: Array
    """Expected left less right, in each equation's own units."""
    errors: Array
    """Their sizes free of units; see `EulerEquations.units`."""
    idle: NDArray[np.bool_]
    """The periods that would flatter an equation with a bound; see `EulerEquations.idle`."""
    unremoved: NDArray[np.bool_]
    """Where no change in the unit's variable removes the error: it is a share of a term there."""
    binding: NDArray[np.bool_]
    """(samples, bounds)"""
    failures: dict[int, Failure]
    """By sample."""


def euler_errors(
    model: Model,
    policy: Policy,
    states: Array,
    shocks: Array,
    rule: Quadrature,
    *,
    equations: EulerEquations | None = None,
    values: Array | None = None,
) -> EulerErrors:
    """The errors in the periods that follow `states` (samples, n) under `shocks` (samples, m).

    Pass those periods' `values` if they are solved already, and `equations` to choose the units.
    """
    equations = equations or EulerEquations(model)
    failures: dict[int, Failure] = {}
    if values is None:
        values, failures = policy(states, shocks)
    stride = max(_VALUES_AT_ONCE // (len(rule.weights) * values.shape[1]), 1)
    pieces = []
    for start in range(0, len(values), stride):
        rows = slice(start, start + stride)
        measure = _Measure(equations, policy, rule)
        point = measure.point(states[rows], values[rows], shocks[rows], equations.reach)
        pieces.append(_judge(equations, point))
        failures = {start + row: failure for row, failure in measure.failures.items()} | failures
    residuals, errors, idle, unremoved, binding = map(np.concatenate, zip(*pieces, strict=True))
    residuals[list(failures)] = errors[list(failures)] = np.nan
    return EulerErrors(residuals, errors, idle, unremoved, binding, failures)


class _Measure:
    def __init__(self, equations: EulerEquations, policy: Policy, rule: Quadrature) -> None:
        self.equations, self.policy = equations, policy
        self.nodes, self.weights = rule.nodes[rule.weights != 0], rule.weights[rule.weights != 0]
        self.failures: dict[int, Failure] = {}

    def point(self, states: Array, values: Array, shocks: Array, reach: int) -> Periods:
        """The period with its children, for equations that look `reach` periods ahead."""
        children = np.stack([self._next(values, node) for node in self.nodes], axis=1)
        if reach > 1:
            # A hidden variable carries a longer lead, and has an error of its own next period.
            # It is measured on the path without shocks, as all paths would cost nodes ** reach.
            calm = self._next(values, np.zeros(shocks.shape[1]))
            later = self.point(values, calm, np.zeros_like(shocks), reach - 1)
            children += (self.equations.with_true_expectations(later).values - calm)[:, None]
        return Periods(states, values, children, shocks, self.weights)

    def _next(self, values: Array, shock: Array) -> Array:
        solved = np.flatnonzero(np.isfinite(values).any(axis=1))
        children = np.full_like(values, np.nan)
        children[solved], failures = self.policy(values[solved], np.tile(shock, (len(solved), 1)))
        self.failures = {int(solved[row]): why for row, why in failures.items()} | self.failures
        return children


def _judge(equations: EulerEquations, point: Periods) -> tuple[NDArray, ...]:
    bounds = equations.model.bounds
    binds = equations.expect(Evaluator([bound.binds for bound in bounds]), point) > 0.5
    residuals = equations.residuals(point)
    errors, unremoved = equations.in_units(point, residuals)
    return residuals, errors, equations.idle(binds, residuals), unremoved, binds
