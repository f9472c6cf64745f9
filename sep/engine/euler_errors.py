"""Euler errors: how far a way of solving a period leaves each equation from holding.

The period is solved, then the next one at each node of a quadrature that need not be the method's
own, and the equations are summed over those nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import Evaluator
from sep.engine.engine import Engine
from sep.engine.euler_equations import EulerEquations, Point
from sep.errors import Failure
from sep.model.model import Array, Model
from sep.solve.quadrature import Quadrature

_VALUES_AT_ONCE = 2_000_000


Policy = Callable[[Array, Array], tuple[Array, dict[int, Failure]]]
"""From last period's values and this period's shocks, a row a sample, to this period's values.

A row without a solution is NaN, and its failure is listed. Columns after the model's unknowns are
the policy's own memory.
"""


class SimulatedPath(NamedTuple):
    values: Array
    """The state that it started from, and then each solved period."""
    shocks: Array
    """Those that were used, a row for each solved period."""
    failure: Failure | None


class EnginePolicy:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine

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

    def point(self, states: Array, values: Array, shocks: Array, reach: int) -> Point:
        """The period with its children, for equations that look `reach` periods ahead."""
        children = np.stack([self._next(values, node) for node in self.nodes], axis=1)
        if reach > 1:
            # A hidden variable carries a longer lead, and has an error of its own next period.
            # It is measured on the path without shocks, as all paths would cost nodes ** reach.
            calm = self._next(values, np.zeros(shocks.shape[1]))
            later = self.point(values, calm, np.zeros_like(shocks), reach - 1)
            children += (self.equations.with_true_expectations(later).values - calm)[:, None]
        return Point(states, values, children, shocks, self.weights)

    def _next(self, values: Array, shock: Array) -> Array:
        solved = np.flatnonzero(np.isfinite(values).all(axis=1))
        children = np.full_like(values, np.nan)
        children[solved], failures = self.policy(values[solved], np.tile(shock, (len(solved), 1)))
        self.failures = {int(solved[row]): why for row, why in failures.items()} | self.failures
        return children


def _judge(equations: EulerEquations, point: Point) -> tuple[NDArray, ...]:
    bounds = equations.model.bounds
    binds = equations.expect(Evaluator([bound.binds for bound in bounds]), point) > 0.5
    residuals = equations.residuals(point)
    errors, unremoved = equations.in_units(point, residuals)
    return residuals, errors, equations.idle(binds, residuals), unremoved, binds
