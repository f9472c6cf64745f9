"""Perturbation rules as ways to solve a period, whose Euler errors can then be measured."""

import numpy as np

from perturb import Rule, unpruned
from perturb.errors import ExplosionError
from perturb.pruning import Grade, PrunedSystem
from sep.engine.euler_errors import SimulatedPath
from sep.errors import Failure
from sep.model.model import Array, Model


class RulePolicy:
    """A perturbation rule as it stands."""

    def __init__(self, model: Model, rule: Rule) -> None:
        self.model, self.rule = model, rule

    def __call__(self, states: Array, shocks: Array) -> tuple[Array, dict[int, Failure]]:
        steady = self.model.steady_state
        return steady + self.rule.step((states - steady)[:, self.rule.states], shocks), {}

    def path(self, state: Array, shocks: Array, first_period: int) -> SimulatedPath:
        steady, failure = self.model.steady_state, None
        try:
            values = unpruned.simulate(self.rule, shocks, (state - steady)[self.rule.states])
        except ExplosionError as error:
            values, period = error.values, first_period + len(error.values)
            message = f"period {period}: the unpruned rule explodes. Try the pruned one."
            failure = Failure(period, "", np.inf, False, None, message)
        return SimulatedPath(np.vstack([state, steady + values]), shocks[: len(values)], failure)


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

    def path(self, state: Array, shocks: Array, first_period: int) -> SimulatedPath:
        start = state - self.model.steady_state
        found = self._system.paths(shocks, {(1, 0): start[self.rule.states]})
        parts = [np.vstack([start * (g == (1, 0)), found[g]]) for g in self._system.grades]
        return SimulatedPath(self._joined(parts), shocks, None)

    def _joined(self, parts: list[Array]) -> Array:
        memory = [part[:, self.rule.states] for part in parts]
        return np.hstack([self.model.steady_state + sum(parts), *memory])
