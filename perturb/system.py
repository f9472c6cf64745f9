"""What goes in: the derivatives of E f(x[t-1], y[t], y[t+1], u[t]) = 0, and the shocks' moments."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Indices = NDArray[np.int64]


class Monomials(NamedTuple):
    """The non-zero Taylor coefficients of one degree, with each monomial once."""

    rows: Indices
    columns: Indices
    """(count, degree): the factors of each monomial."""
    coefficients: Array


@dataclass(frozen=True)
class Derivatives:
    """Functions of the lagged states, all variables, the leads and the shocks, in that order."""

    jacobian: Array
    higher: tuple[Monomials, ...] = ()
    """Degrees 2 and up."""


@dataclass(frozen=True)
class Linearisation:
    """The Jacobian of the equations, and which variables are states or appear with a lead."""

    jacobian: Array
    states: Indices
    forward: Indices

    @property
    def lag(self) -> Array:
        return self.jacobian[:, : len(self.states)]

    @property
    def present(self) -> Array:
        return self.jacobian[:, len(self.states) :][:, : len(self.jacobian)]

    @property
    def lead(self) -> Array:
        return self.jacobian[:, len(self.states) + len(self.jacobian) :][:, : len(self.forward)]

    @property
    def shock(self) -> Array:
        return self.jacobian[:, len(self.states) + len(self.jacobian) + len(self.forward) :]

    def impact(self, lead_rule: Array) -> Array:
        """The slope in today's variables, when the leads are `lead_rule` times today's states."""
        matrix = self.present.copy()
        matrix[:, self.states] += self.lead @ lead_rule
        return matrix


@dataclass(frozen=True)
class Innovations:
    """The shocks are `loading` times independent innovations of mean 0 and variance 1."""

    loading: Array
    moments: Array
    """(innovations, powers): the expectation of each power, from 0."""

    @property
    def count(self) -> int:
        return self.loading.shape[1]

    def moment_tensor(self, degree: int) -> Array:
        """The expectation of the outer product of `degree` vectors of innovations."""
        tensor = np.zeros((self.count,) * degree)
        for index in np.ndindex(tensor.shape):
            tensor[index] = self.moment(index)
        return tensor

    def moment(self, factors: tuple[int, ...]) -> float:
        """The expectation of the product of these innovations."""
        return math.prod(self.moments[i, power] for i, power in Counter(factors).items())
