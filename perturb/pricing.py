"""Conditional expectations under a solved rule, to the rule's own order: what asset prices are.

A function of today's z is one row of all its Taylor coefficients, the constant first, so sums and
multiples of functions are those of arrays.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from perturb.dynamics import Dynamics
from perturb.rule import Rule
from perturb.series import Degree, Series, Terms, degrees, substitute, symmetrised, total
from perturb.sparse import Function
from perturb.system import Array, Derivatives, Indices

_CONSTANT = Degree(0, 0, 0)


class Pricing:
    def __init__(self, rule: Rule) -> None:
        self._rule, self._degrees = rule, [(0, 0), *degrees(rule.order)]
        self._dynamics = Dynamics(rule.term, rule.states, rule.innovations)
        self._exp = [1 / math.factorial(k) for k in range(1, rule.order + 1)]
        self._log = [-((-1) ** k) / k for k in range(1, rule.order + 1)]

    def series(self, constant: Array, derivatives: Derivatives, forward: Indices) -> Series:
        """Functions of the lagged states, the variables, the leads of `forward` and the shocks."""
        function = Function(derivatives)
        arguments = self._dynamics.arguments(self._rule.size, forward)
        return cache(lambda d: constant if d == _CONSTANT else function.of(arguments, d))

    def today(self, functions: Array) -> Series:
        blocks = self._split(functions)
        return lambda degree: None if degree.e else blocks.get((degree.z, degree.risk))

    def tomorrow(self, functions: Array) -> Series:
        blocks = self._split(functions)
        return cache(lambda d: self._dynamics.ahead(lambda z, risk: blocks.get((z, risk)), d))

    def expected(self, series: Series) -> Array:
        """E[series]"""
        return self._join(lambda z, risk: self._dynamics.expectation(series, z, risk))

    def log_expected_exp(self, series: Series) -> Array:
        """log E[exp(series)]"""
        excess = self.today(self.expected(_elementwise(self._exp, series)))
        return self.expected(_elementwise(self._log, excess, series(_CONSTANT)))

    def exp(self, functions: Array) -> Array:
        growth = _elementwise(self._exp, self.today(functions), np.ones(len(functions)))
        return np.exp(functions[:, :1]) * self.expected(growth)

    def compounded(self, flow: Series, maturity: int, value: Callable[[Series], Array]) -> Array:
        """(maturities from 0, rows, coefficients): p[n] = value(flow + p[n-1] tomorrow).

        With the log of a discount factor and `log_expected_exp`, these are log bond prices.
        """
        found = [value(flow)]
        for _ in range(maturity - 1):
            found.append(value(_sum(flow, self.tomorrow(found[-1]))))
        return np.array([np.zeros_like(found[0]), *found])

    def exposures(self, series: Series) -> Array:
        """(rows, innovations): the first-order response to next period's innovations."""
        block = series(Degree(0, 1, 0))
        rows = len(self.expected(series))
        return np.zeros((rows, self._rule.innovations.count)) if block is None else block

    def as_rule(self, functions: Array) -> Rule:
        """The rule whose first rows are the functions less their constants."""
        blocks = self._split(functions)
        return self._rule.observing({degree: blocks[degree] for degree in self._degrees[1:]})

    def _split(self, functions: Array) -> dict[tuple[int, int], Array]:
        width = self._rule.width
        parts = np.hsplit(functions, np.cumsum([width**z for z, _ in self._degrees[:-1]]))
        return {
            (z, risk): part.reshape(len(functions), *[width] * z)
            for (z, risk), part in zip(self._degrees, parts, strict=True)
        }

    def _join(self, terms: Terms) -> Array:
        constant = terms(0, 0)
        assert constant is not None
        parts = []
        for z, risk in self._degrees:
            block, shape = terms(z, risk), (len(constant), self._rule.width**z)
            parts.append(np.zeros(shape) if block is None else symmetrised(block).reshape(shape))
        return np.hstack(parts)


def _sum(first: Series, second: Series) -> Series:
    return cache(lambda degree: total([first(degree), second(degree)]))


def _elementwise(weights: Sequence[float], inner: Series, constant: Array | None = None) -> Series:
    """`constant` (else that of `inner`) plus weights[k-1] times the k-th power of the rest."""

    def block(degree: Degree) -> Array | None:
        if degree == _CONSTANT:
            return inner(degree) if constant is None else constant
        return total(
            weight * term
            for count, weight in enumerate(weights, 1)
            for term in substitute(_outer, count, inner, degree)
        )

    return block


def _outer(factors: list[Array]) -> Array:
    """The outer product, row by row."""
    product = factors[0]
    for k, factor in enumerate(factors[1:], 1):
        product = product[..., None] * np.expand_dims(factor, tuple(range(1, k + 1)))
    return product
