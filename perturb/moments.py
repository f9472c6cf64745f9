"""Exact moments of the pruned system, at any order and for any distribution of the innovations.

Let w hold the products of the states' components, up to the order of the rule. Next period's w is
linear in w, with coefficients that are polynomials in the innovations. So w = A w[-1] + noise, the
noise is uncorrelated with the past, and its covariance needs only moments of lower products
(Andreasen, Fernández-Villaverde and Rubio-Ramírez's state space, with each product once).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from perturb.pruning import Grade, PrunedSystem
from perturb.rule import Rule
from perturb.series import degrees
from perturb.sylvester import solve_sylvester
from perturb.system import Array

_PRODUCTS_AT_ONCE = 2**22


def monomial_count(weights: Sequence[int], order: int) -> int:
    by_weight = [1] + [0] * order
    for weight in weights:
        for total in range(weight, order + 1):
            by_weight[total] += by_weight[total - weight]
    return sum(by_weight)


class Polynomials:
    """Polynomials in weighted variables, cut off at a total weight, as rows of coefficients.

    Monomials are sorted tuples of variables, and come by rising weight.
    """

    def __init__(self, weights: Sequence[int], order: int) -> None:
        found: list[tuple[int, tuple[int, ...]]] = [(0, ())]
        for variable, weight in enumerate(weights):
            for total, monomial in found:  # which grows meanwhile, for the higher powers
                if total + weight <= order:
                    found.append((total + weight, (*monomial, variable)))
        found.sort()
        self.weights = np.array([total for total, _ in found])
        self.monomials = [monomial for _, monomial in found]
        self._index = {monomial: i for i, monomial in enumerate(self.monomials)}
        self.one = np.eye(1, len(found))[0]
        up_to = np.searchsorted(self.weights, np.arange(order + 1), side="right")
        self._pairs = np.array(
            [
                (i, j, self._index[tuple(sorted(first + second))])
                for i, (total, first) in enumerate(found)
                for j, second in enumerate(self.monomials[: up_to[order - total]])
            ]
        )
        self._pairs = self._pairs[np.argsort(self._pairs[:, 2], kind="stable")]

    def variables(self, which: Iterable[int]) -> Array:
        columns = [self._index[variable,] for variable in which]
        rows = np.zeros((len(columns), len(self.one)))
        rows[np.arange(len(columns)), columns] = 1
        return rows

    def multiply(self, first: Array, second: Array) -> Array:
        """Row by row."""
        occurs = np.take(first.any(axis=0), self._pairs[:, 0])
        occurs &= np.take(second.any(axis=0), self._pairs[:, 1])
        left, right, target = self._pairs[occurs].T
        product = np.zeros_like(first)
        if len(target):
            columns, starts = np.unique(target, return_index=True)
            chunk = max(1, _PRODUCTS_AT_ONCE // len(target))
            for start in range(0, len(first), chunk):
                rows = slice(start, start + chunk)
                terms = first[rows, left] * second[rows, right]
                product[rows, columns] = np.add.reduceat(terms, starts, axis=1)
        return product


def state_space_size(states: int, order: int) -> int:
    """The length of w. Time grows with its cube, and memory with its square."""
    return monomial_count([sum(g) for g in degrees(order) if g[0]] * states, order)


class _Linear(NamedTuple):
    """Rows that are `expected` times w[-1], plus `noise` times centred products of innovations."""

    expected: Array
    noise: Array


class Moments:
    """Of a rule without unit roots. `grades` picks components; by default, all."""

    def __init__(self, rule: Rule) -> None:
        system = PrunedSystem(rule)
        self._rule, self._grades = rule, [grade for grade in system.grades if grade[0]]
        count, innovations = len(rule.states), rule.innovations.count
        weights = [1] * innovations + [sum(grade) for grade in self._grades for _ in range(count)]
        self._algebra = Polynomials(weights, rule.order)
        self._index_monomials()
        self._rest = system.rest()
        one = self._algebra.one
        self._components = system.components(one, self._algebra.multiply, self._arguments)
        self._transition = self._linear(self._next_products())
        self._solve()

    def mean(self) -> Array:
        return self._rows(None).expected @ self._mean

    def covariance(self, grades: Iterable[Grade] | None = None) -> Array:
        rows = self._rows(grades)
        return self._between(rows, rows)

    def autocovariances(self, lags: int) -> Array:
        """(lags, rows): the covariance of each row with its own past, from lag 1."""
        rows = self._rows(None)
        found, with_products = (
            np.empty((lags, self._rule.size)),
            self._between(self._transition, rows),
        )
        for lag in range(lags):
            found[lag] = np.einsum("iw,wi->i", rows.expected, with_products)
            with_products = self._transition.expected @ with_products
        return found

    def _index_monomials(self) -> None:
        """Split each monomial into a product of states and one of innovations."""
        innovations, monomials = self._rule.innovations, self._algebra.monomials
        of_shocks = [tuple(i for i in each if i < innovations.count) for each in monomials]
        of_states = [each[len(front) :] for each, front in zip(monomials, of_shocks, strict=True)]
        self._noisy = np.array([bool(front) for front in of_shocks])
        products = [each for each, front in zip(monomials, of_shocks, strict=True) if not front]
        self._products = {each: i for i, each in enumerate(products)}
        self._product = np.array([self._products[each] for each in of_states])
        distinct = {each: i for i, each in enumerate(dict.fromkeys(of_shocks))}
        position = np.array([distinct[each] for each in of_shocks])
        joint = np.array([[innovations.moment(a + b) for b in distinct] for a in distinct], float)
        self._expected_shock = joint[0, position]
        noisy = position[self._noisy]
        self._shock_covariance = (joint - np.outer(joint[0], joint[0]))[np.ix_(noisy, noisy)]

    def _arguments(self, grade: Grade, _: Array) -> Array:
        """That component of z, as polynomials."""
        rule, count = self._rule, len(self._rule.states)
        z = np.zeros((rule.width, len(self._algebra.one)))
        if grade[0] == 0:
            z[:count, 0] = self._rest[grade][rule.states]
            return z
        first = rule.innovations.count + self._grades.index(grade) * count
        z[:count] = self._algebra.variables(range(first, first + count))
        if grade == (1, 0):
            innovations = self._algebra.variables(range(rule.innovations.count))
            z[count:] = rule.innovations.loading @ innovations
        return z

    def _next_products(self) -> Array:
        """Each entry of next period's w, as a polynomial."""
        states = np.vstack([self._components[grade][self._rule.states] for grade in self._grades])
        found = np.zeros((len(self._products), len(self._algebra.one)))
        found[0] = self._algebra.one
        for length in range(1, self._rule.order + 1):
            if products := [each for each in self._products if len(each) == length]:
                parents = found[[self._products[each[:-1]] for each in products]]
                last = states[[each[-1] - self._rule.innovations.count for each in products]]
                rows = [self._products[each] for each in products]
                found[rows] = self._algebra.multiply(parents, last)
        return found

    def _linear(self, polynomials: Array) -> _Linear:
        expected = np.zeros((len(self._products), len(polynomials)))
        used = np.flatnonzero(self._expected_shock)
        np.add.at(
            expected, self._product[used], (polynomials[:, used] * self._expected_shock[used]).T
        )
        return _Linear(np.ascontiguousarray(expected.T), polynomials[:, self._noisy])

    def _rows(self, grades: Iterable[Grade] | None) -> _Linear:
        chosen = [
            self._components[grade] for grade in (self._components if grades is None else grades)
        ]
        return self._linear(sum(chosen, np.zeros_like(self._components[1, 0])))

    def _solve(self) -> None:
        """The mean and covariance of w, by rising weight. Its first entry is the constant."""
        expected, noise = self._transition
        size = len(expected)
        self._mean, self._covariance = np.ones(size), np.zeros((size, size))
        self._mean[1:] = np.linalg.solve(np.eye(size - 1) - expected[1:, 1:], expected[1:, 0])
        weights = self._algebra.weights[~self._noisy]
        product = self._product[self._noisy]
        for weight in range(1, self._rule.order + 1):
            second = self._covariance[np.ix_(product, product)]
            second += np.outer(self._mean[product], self._mean[product])
            self._noise = second * self._shock_covariance
            part = slice(1, np.count_nonzero(weights <= weight))
            step, constant = expected[part, part], noise[part] @ self._noise @ noise[part].T
            self._covariance[part, part] = solve_sylvester(step, step.T, constant)

    def _between(self, first: _Linear, second: _Linear) -> Array:
        from_past = first.expected @ (self._covariance @ second.expected.T)
        return from_past + first.noise @ (self._noise @ second.noise.T)
