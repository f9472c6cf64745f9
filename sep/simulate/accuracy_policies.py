"""Ways to solve a period, behind one call."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from perturb import Rule, unpruned
from perturb.errors import ExplosionError
from perturb.pruning import Grade, PrunedSystem
from sep.errors import Failure
from sep.model.model import Array, Model
from sep.simulate.engine import Engine

Policy = Callable[[Array, Array], tuple[Array, dict[int, Failure]]]
"""From last period's values and this period's shocks, a row a sample, to this period's values.

A row without a solution is NaN, and its failure is listed. Columns after the model's unknowns are
the policy's own memory.
"""


class Path(NamedTuple):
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

    def path(self, state: Array, shocks: Array, first_period: int) -> Path:
        block = self.engine.run(state, shocks, first_period=first_period)
        used = shocks[: len(block)] * block.scale[:, None]
        return Path(np.vstack([state, block.values]), used, block.failure)


class RulePolicy:
    """A perturbation rule as it stands."""

    def __init__(self, model: Model, rule: Rule) -> None:
        self.model, self.rule = model, rule

    def __call__(self, states: Array, shocks: Array) -> tuple[Array, dict[int, Failure]]:
        steady = self.model.steady_state
        return steady + self.rule.step((states - steady)[:, self.rule.states], shocks), {}

    def path(self, state: Array, shocks: Array, first_period: int) -> Path:
        steady, failure = self.model.steady_state, None
        try:
            values = unpruned.simulate(self.rule, shocks, (state - steady)[self.rule.states])
        except ExplosionError as error:
            values, period = error.values, first_period + len(error.values)
            message = f"period {period}: the unpruned rule explodes. Try the pruned one."
            failure = Failure(period, "", np.inf, False, None, message)
        return Path(np.vstack([state, steady + values]), shocks[: len(values)], failure)


class PrunedPolicy:
    """Its memory is each component of the states."""

    def __init__(self, model: Model, rule: Rule) -> None:
        self.model, self.rule, self._system = model, rule, PrunedSystem(rule)

    def __call__(self, states: Array, shocks: Array) -> tuple[Array, dict[int, Failure]]:
        grades = self._system.grades
        memory = np.split(states[:, len(self.model.unknowns) :], len(grades), axis=1)

        def arguments(grade: Grade, _: Array) -> Array:
            return np.hstack([memory[grades.index(grade)], shocks * (grade == (1, 0))]).T

        found = self._system.components(np.ones(len(states)), np.multiply, arguments)
        return self._joined([found[grade].T for grade in grades]), {}

    def path(self, state: Array, shocks: Array, first_period: int) -> Path:
        start = state - self.model.steady_state
        found = self._system.paths(shocks, {(1, 0): start[self.rule.states]})
        parts = [np.vstack([start * (g == (1, 0)), found[g]]) for g in self._system.grades]
        return Path(self._joined(parts), shocks, None)

    def _joined(self, parts: list[Array]) -> Array:
        memory = [part[:, self.rule.states] for part in parts]
        return np.hstack([self.model.steady_state + sum(parts), *memory])
