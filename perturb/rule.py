"""A solved rule: a polynomial in z = (lagged states, shocks) and the risk scale, which is 1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from perturb.series import coefficients, contract, points_at_once, powers
from perturb.system import Array, Indices, Innovations


@dataclass(frozen=True, eq=False)
class Rule:
    """All values are deviations from the deterministic steady state."""

    order: int
    terms: Mapping[tuple[int, int], Array]
    """Symmetric Taylor coefficients by degree in z and in the risk scale; zeros may be absent."""
    states: Indices
    """The rows that are next period's states."""
    innovations: Innovations

    @property
    def linear(self) -> Array:
        return self.terms[1, 0]

    @property
    def size(self) -> int:
        return len(self.linear)

    @property
    def width(self) -> int:
        return self.linear.shape[1]

    @property
    def transition(self) -> Array:
        return self.linear[self.states, : len(self.states)]

    def term(self, z: int, risk: int) -> Array | None:
        return self.terms.get((z, risk))

    def dense(self, z: int, risk: int) -> Array:
        """A term, also where it is zero."""
        block = self.term(z, risk)
        return np.zeros((self.size, *[self.width] * z)) if block is None else block

    def derivative(self, states: int, shocks: int, risk: int) -> Array:
        """The derivative that many times by each: axes are rows, then states, then shocks."""
        count, z = len(self.states), states + shocks
        part = self.dense(z, risk)[:, *[slice(count)] * states, *[slice(count, None)] * shocks]
        return math.factorial(z) * math.factorial(risk) * part

    @cached_property
    def polynomial(self) -> Array:
        """(rows, monomials up to the order)"""
        by_degree = (
            sum((self.dense(z, risk) for risk in range(1, self.order - z + 1)), self.dense(z, 0))
            for z in range(self.order + 1)
        )
        return np.hstack([coefficients(block, self.width) for block in by_degree])

    def step(self, states: Array, shocks: Array) -> Array:
        """The variables (..., n) after lagged states (..., s) and shocks (..., m), unpruned."""
        shape = np.broadcast_shapes(np.shape(states)[:-1], np.shape(shocks)[:-1])
        parts = [np.broadcast_to(part, (*shape, np.shape(part)[-1])) for part in (states, shocks)]
        points = np.concatenate(parts, axis=-1).reshape(math.prod(shape), self.width)
        values, chunk = np.empty((len(points), self.size)), points_at_once(self.width, self.order)
        for start in range(0, len(points), chunk):
            monomials = powers(points[start : start + chunk].T.copy(), self.order)
            values[start : start + chunk] = monomials.T @ self.polynomial.T
        return values.reshape(*shape, self.size)

    def up_to(self, order: int) -> "Rule":
        terms = {degree: block for degree, block in self.terms.items() if sum(degree) <= order}
        return replace(self, order=order, terms=terms)

    def observing(self, rows: Mapping[tuple[int, int], Array]) -> "Rule":
        """The rule for other functions of the same z. Its rows are these, then the states."""
        terms = {d: np.concatenate([rows[d], self.dense(*d)[self.states]]) for d in rows}
        return replace(self, terms=terms, states=len(rows[1, 0]) + np.arange(len(self.states)))

    def select(self, rows: Indices) -> "Rule":
        """The rule with only these rows, then the states."""
        return self.observing({degree: block[rows] for degree, block in self.terms.items()})

    def in_coordinates(self, basis: Array, states: Indices) -> "Rule":
        """The rule whose states are the rows `states`, the old ones being `basis` times those."""
        old, new = basis.shape
        change = np.zeros((self.width, self.width - old + new))
        change[:old, :new], change[old:, new:] = basis, np.eye(self.width - old)
        terms = {
            (z, risk): contract(block, [change] * z) for (z, risk), block in self.terms.items()
        }
        return replace(self, terms=terms, states=states)
