"""Smooth functions of many inputs: products of a few functions of one index each."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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


class Tree(NamedTuple):
    """Each node is its parent times an atom, and is followed by its descendants. The first is 1."""

    parents: NDArray[np.int64]
    atoms: NDArray[np.int64]
    depths: NDArray[np.int64]
    products: NDArray[np.int64]
    """The node of each."""


@dataclass(frozen=True, eq=False)
class Basis:
    atoms: Atoms
    products: list[Product]

    @cached_property
    def tree(self) -> Tree:
        """With such divisors as are needed to link the products."""
        known = {(), *self.products}
        paths: dict[Product, tuple[int, ...]] = {(): ()}

        def path(product: Product) -> tuple[int, ...]:
            if product not in paths:
                ways = [(product[:k] + product[k + 1 :], atom) for k, atom in enumerate(product)]
                parent, atom = next((way for way in ways if way[0] in known), ways[-1])
                known.add(parent)
                paths[product] = (*path(parent), atom)
            return paths[product]

        wanted = [path(product) for product in self.products]
        number = {each: k for k, each in enumerate(sorted(paths.values()))}
        links = [(number[each[:-1]], each[-1] if each else 0, len(each)) for each in number]
        parents, atoms, depths = np.transpose(links)
        return Tree(parents, atoms, depths, np.array([number[each] for each in wanted]))

    def at_nodes(self, atoms: Array) -> Array:
        """(the tree's nodes, points), from the values of the atoms."""
        tree = self.tree
        values = np.ones((len(tree.parents), atoms.shape[1]), atoms.dtype)
        for k in range(1, len(values)):
            np.multiply(values[tree.parents[k]], atoms[tree.atoms[k]], out=values[k])
        return values

    def __call__(self, inputs: Array, dtype: DTypeLike = np.float64) -> Array:
        """(products, points), from (points, inputs)."""
        return self.at_nodes(self.atoms(inputs).astype(dtype))[self.tree.products]

    def by_node(self, coefficients: Array) -> Array:
        """From a row for each product."""
        rows = np.zeros((len(self.tree.parents), coefficients.shape[1]), coefficients.dtype)
        rows[self.tree.products] = coefficients
        return rows


def logged(values: Array, logs: NDArray[np.bool_]) -> Array:
    with np.errstate(all="ignore"):
        return np.where(logs, np.log(np.where(logs, values, 1.0)), values)
