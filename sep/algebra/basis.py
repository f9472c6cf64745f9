"""Smooth functions of many inputs: products of a few functions of one index each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sep.algebra.expression import Array

LINE, BENT, HINGE = range(3)
"""An atom is its index u, or u / sqrt(1 + u^2), which levels off, or a smooth max(0, u)."""

HINGE_SERIES = (63 / 512, 315 / 512, -105 / 256, 63 / 256, -45 / 512, 7 / 512)
"""Between -1 and 1 the hinge is u / 2 plus this series in u^2: its curvature is c (1 - u^2)^4."""
HINGE_SPREAD = 11**-0.5
"""The standard deviation of that bell."""

Product = tuple[int, ...]
"""Atoms, in rising order. The empty product is 1."""


@dataclass(frozen=True, eq=False)
class Atoms:
    logs: NDArray[np.bool_]
    """Which inputs enter in logarithms."""
    kinds: NDArray[np.int64]
    maps: Array
    """A row an atom: its index's slope by each input, and then the intercept."""

    def indices(self, inputs: Array) -> Array:
        """(atoms, points), from (points, inputs)."""
        return self.maps[:, :-1] @ logged(inputs, self.logs).T + self.maps[:, -1:]

    def __call__(self, inputs: Array) -> Array:
        values = self.indices(inputs)
        bent, hinged = values[self.kinds == BENT], values[self.kinds == HINGE]
        values[self.kinds == BENT] = bent / np.sqrt(1 + bent * bent)
        inner = np.clip(hinged, -1, 1)
        series = np.polynomial.polynomial.polyval(inner * inner, HINGE_SERIES)
        values[self.kinds == HINGE] = series + inner / 2 + np.maximum(hinged - 1, 0)
        return values


@dataclass(frozen=True, eq=False)
class Basis:
    atoms: Atoms
    products: list[Product]

    @cached_property
    def closure(self) -> dict[Product, int]:
        """The products and all that divide them, numbered so that a divisor comes first."""
        found, waiting = {(), *self.products}, list(self.products)
        while waiting:
            product = waiting.pop()
            new = {without(product, atom) for atom in product} - found
            found |= new
            waiting += new
        return {each: k for k, each in enumerate(sorted(found, key=lambda p: (len(p), p)))}

    def __call__(self, inputs: Array, dtype: DTypeLike = np.float64) -> Array:
        """(products, points), from (points, inputs)."""
        atoms, number = self.atoms(inputs).astype(dtype), self.closure
        values = np.ones((len(number), len(inputs)), dtype)
        for product, row in number.items():
            if product:
                np.multiply(values[number[product[:-1]]], atoms[product[-1]], out=values[row])
        return values[[number[product] for product in self.products]]


def without(product: Product, atom: int) -> Product:
    place = product.index(atom)
    return product[:place] + product[place + 1 :]


def logged(values: Array, logs: NDArray[np.bool_]) -> Array:
    with np.errstate(all="ignore"):
        return np.where(logs, np.log(np.where(logs, values, 1.0)), values)
