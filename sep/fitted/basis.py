"""The functions of the state that the wedges are made of.

Their number grows only linearly with the states. Each state enters by itself; powers and products
are taken of a few directions alone; and each bound has its own index, next period's gap in
standard deviations of its surprise, with a cusp at zero. Every function levels off outside the
sample. The same code runs on arrays, for the regression, and on expressions, for the kernel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sep.algebra.expression import Expr, apply
from sep.kernel.system import coefficient
from sep.model.model import Array

MOST_DIRECTIONS = 3
INDEX_WIDTH = 2.5
"""In standard deviations of the surprise; most of a bound's effect is within that of its kink."""
CUSP_WIDTH = 0.02
"""A true cusp would be one more bound for Newton's method to find."""
_POWERS = (
    *((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)),
    *((0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1), (0, 0, 2), (0, 0, 0, 0)),
)
"""The products of directions, the most important being 0."""


@dataclass(frozen=True)
class Basis:
    """Its arrays hold numbers, or the expressions that stand for them."""

    centre: Array
    """(inputs,)"""
    inverse_reach: Array
    """(inputs,); zero for an input that never moves."""
    directions: Array
    """(directions, inputs), over the levelled inputs."""
    indices: Array
    """(gaps, 1 + inputs): a constant, and slopes on the inputs less their centre."""

    @classmethod
    def blank(cls, inputs: int, gaps: int) -> "Basis":
        directions = np.zeros((min(inputs, MOST_DIRECTIONS), inputs))
        return cls(np.zeros(inputs), np.zeros(inputs), directions, np.zeros((gaps, 1 + inputs)))

    def numbers(self) -> Array:
        return np.concatenate([getattr(self, field.name).ravel() for field in fields(self)])

    def symbolic(self) -> "Basis":
        """The basis whose `numbers` are the first of the tails' coefficients."""
        parts, count = {}, 0
        for field in fields(self):
            part = getattr(self, field.name)
            symbols = [coefficient(count + i) for i in range(part.size)]
            parts[field.name] = np.array(symbols, object).reshape(part.shape)
            count += part.size
        return Basis(**parts)

    def levelled(self, inputs: Sequence[Any]) -> list[Any]:
        """Each input as a share of its reach, nearly unchanged up to a half and never beyond 1."""
        shares = [
            (x - centre) * inverse
            for x, centre, inverse in zip(inputs, self.centre, self.inverse_reach, strict=True)
        ]
        return [x * (1 / _root(_root(1 + (x * x) * (x * x)))) for x in shares]

    def coordinates(self, inputs: Sequence[Any]) -> tuple[list[Any], list[Any], list[Any]]:
        """The levelled inputs, the directions, and the levelled indices."""
        levelled = self.levelled(inputs)
        centred = [1.0, *(x - centre for x, centre in zip(inputs, self.centre, strict=True))]
        indices = [_dot(row, centred) for row in self.indices]
        return (
            levelled,
            [_dot(row, levelled) for row in self.directions],
            [z * (1 / _root(z * z + INDEX_WIDTH**2)) for z in indices],
        )

    def functions(self, inputs: Sequence[Any]) -> list[Any]:
        levelled, directions, indices = self.coordinates(inputs)
        found = [1.0, *levelled]
        for powers in _POWERS:
            if max(powers) < len(directions):
                found.append(math.prod(directions[i] for i in powers))
        for z in indices:
            square = z * z
            cusp = _root(square + CUSP_WIDTH**2)
            found += [z, square, z * square, square * square]
            found += [cusp, cusp * z, cusp * square, cusp * (z * square)]
            if len(directions) > 1:
                found += [each * v for each in (z, cusp, square) for v in directions]
        return found

    def matrix(self, inputs: Array) -> Array:
        """(samples, functions), from (samples, inputs)."""
        columns = self.functions(list(inputs.T))
        return np.column_stack([np.broadcast_to(column, len(inputs)) for column in columns])


def _dot(weights: Array, values: Sequence[Any]) -> Any:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def _root(x: Any) -> Any:
    return apply("sqrt", x) if isinstance(x, Expr) else np.sqrt(x)
