"""The pruned system, and the nonlinear moving average of Lan and Meyer-Gohde (2013).

A variable is a sum of components, each of one grade: its degree in past shocks, and in the risk
scale. A component follows the linear rule, driven by products of lower ones, so it cannot explode.
Those without the risk scale are amplification, and the others are risk. Started at rest, where
those without shocks are constant, the pruned system is the nonlinear moving average.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from perturb.rule import Rule
from perturb.series import (
    Degree,
    basis,
    coefficients,
    contract,
    degrees,
    points_at_once,
    substitute,
    symmetrised,
    total,
)
from perturb.stationary import split_roots
from perturb.system import Array

Grade = tuple[int, int]
Components = dict[Grade, Array]


class PrunedSystem:
    def __init__(self, rule: Rule) -> None:
        self.rule, self.grades = rule, degrees(rule.order)
        nonlinear = {degree: block for degree, block in rule.terms.items() if degree != (1, 0)}
        self._coefficients = {d: coefficients(block, rule.width) for d, block in nonlinear.items()}

    def components(
        self,
        one: Array,
        multiply: Callable[[Array, Array], Array],
        arguments: Callable[[Grade, Array], Array],
    ) -> Components:
        """Each component of the variables, as rows of values in some algebra.

        The values may be numbers, paths or polynomials: `one` and `multiply` define them.
        `arguments(grade, forcing)` gives that component of z, knowing what drives its states.
        """
        rule, z, found = self.rule, dict[Grade, Array](), {}

        @cache
        def power(count: int, grade: Grade) -> Array | None:
            """That grade of the monomials of degree `count` in z."""
            if count < 2:
                return z.get(grade) if count else None if any(grade) else one[None]
            monomials = basis(rule.width, count)
            return total(
                multiply(lower[monomials.parent], z[last][monomials.last])
                for last in z
                if min(rest := (grade[0] - last[0], grade[1] - last[1])) >= 0
                and any(rest)
                and (lower := power(count - 1, rest)) is not None
            )

        for grade in self.grades:
            forcing = np.zeros((rule.size, len(one)))
            for (count, risk), matrix in self._coefficients.items():
                if (monomials := power(count, (grade[0], grade[1] - risk))) is not None:
                    forcing += matrix @ monomials
            z[grade] = arguments(grade, forcing[rule.states])
            found[grade] = forcing + rule.linear @ z[grade]
        power.cache_clear()
        return found

    def rest(self) -> Components:
        """Where each component settles without shocks. Directions with a unit root stay at 0."""
        stable = split_roots(self.rule.transition).stable
        decay = np.eye(stable.shape[1]) - stable.T @ self.rule.transition @ stable

        def arguments(_: Grade, forcing: Array) -> Array:
            return self._with_shocks(stable @ np.linalg.solve(decay, stable.T @ forcing))

        return {g: c[:, 0] for g, c in self.components(np.ones(1), np.multiply, arguments).items()}

    def paths(self, shocks: Array, initial: Mapping[Grade, Array]) -> Components:
        """Each component (periods, rows), after these components of the lagged states."""

        def arguments(grade: Grade, forcing: Array) -> Array:
            count = len(forcing)
            z = self._with_shocks(np.zeros_like(forcing))
            if grade == (1, 0):
                z[count:] = shocks.T
                forcing = self.rule.linear[self.rule.states] @ z
            z[:count, 0], z[:count, 1:] = initial.get(grade, 0), forcing[:, :-1]
            _accumulate(z[:count], self.rule.transition)
            return z

        found = self.components(np.ones(len(shocks)), np.multiply, arguments)
        return {grade: path.T for grade, path in found.items()}

    def simulate(self, shocks: Array, initial: Mapping[Grade, Array]) -> Array:
        """(periods, rows): the sum of `paths`, a piece at a time."""
        values = np.empty((len(shocks), self.rule.size))
        chunk = points_at_once(self.rule.width, self.rule.order)
        for start in range(0, len(shocks), chunk):
            paths = self.paths(shocks[start : start + chunk], initial)
            values[start : start + chunk] = sum(paths.values())
            initial = {grade: path[-1, self.rule.states] for grade, path in paths.items()}
        return values

    def kernels(self, lags: int) -> Components:
        """Taylor coefficients in the last `lags` shocks; each axis is (lag, shock), flattened."""
        rule, count = self.rule, len(self.rule.states)
        shocks = rule.width - count
        found = {g: rest for g, rest in self.rest().items() if g[0] == 0}
        constants = dict(found)
        for lag in reversed(range(lags)):
            z = {grade: self._with_shocks(block[rule.states]) for grade, block in found.items()}
            z.setdefault((1, 0), np.zeros((rule.width, lags * shocks)))
            z[1, 0][count:, lag * shocks : (lag + 1) * shocks] = np.eye(shocks)
            blocks = {g: self._kernel(z, g, lags * shocks) for g in self.grades if g[0]}
            found = constants | blocks
        return {grade: symmetrised(block) for grade, block in found.items()}

    def _kernel(self, z: Components, grade: Grade, history: int) -> Array:
        def inner(part: Degree) -> Array | None:
            return z.get((part.z, part.risk))

        block = np.zeros((self.rule.size, *[history] * grade[0]))
        for (count, risk), term in self.rule.terms.items():
            rest = Degree(grade[0], 0, grade[1] - risk)
            block += sum(substitute(partial(contract, term), count, inner, rest))
        return block

    def _with_shocks(self, states: Array) -> Array:
        shocks = np.zeros((self.rule.width - len(states), *states.shape[1:]))
        return np.concatenate([states, shocks])


def _accumulate(path: Array, transition: Array) -> None:
    """x[:, t] += transition x[:, t-1] for rising t, in about log2(periods) products."""
    reach = 1
    while reach < path.shape[1]:
        path[:, reach:] += transition @ path[:, :-reach]
        transition, reach = transition @ transition, 2 * reach
