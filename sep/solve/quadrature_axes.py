"""Gaussian rules for one innovation, and their products: Adjemian and Juillard (2014), 2.4.1."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sep.errors import InputError
from sep.model.distributions import NORMAL, Distribution
from sep.model.model import Array

_MOST_NODES = 201  # Gauss-Hermite weights underflow soon after


class Line(NamedTuple):
    """A rule for one innovation or, with a column each, for several."""

    nodes: Array
    weights: Array


def product(lines: list[Line]) -> Line:
    weights = np.ones(1)
    for line in lines:
        weights = np.outer(weights, line.weights).ravel()
    nodes, rest = np.empty((len(weights), len(lines))), np.arange(len(weights))
    for axis in reversed(range(len(lines))):
        rest, position = np.divmod(rest, len(lines[axis].nodes))
        nodes[:, axis] = lines[axis].nodes[position]
    return Line(nodes, weights)


def gauss_line(distribution: Distribution, size: int, *, needs_zero: bool) -> Line:
    if size > _MOST_NODES:
        raise InputError(f"--nodes can be {_MOST_NODES} at most, not {size}")
    exact = _discretised(distribution, size)
    if not any(distribution.stderrs) and len(exact.nodes) <= size:
        return exact
    if needs_zero and size % 2 == 0:
        raise InputError(
            f"a sparse tree needs a node at zero, and --nodes {size} has none. "
            "Use an odd number of nodes, or --tree full."
        )
    return exact if distribution is NORMAL else _gauss(exact, size, needs_zero)


def _discretised(distribution: Distribution, size: int) -> Line:
    """Gauss-Hermite on each normal of the mixture, which keeps the moments below 2 `size`."""
    nodes, weights = hermegauss(size)
    nodes = np.array(distribution.means)[:, None] + np.outer(distribution.stderrs, nodes)
    weights = np.outer(distribution.probabilities, weights / weights.sum())
    nodes[np.abs(nodes) < 1e-13] = 0
    distinct, position = np.unique(nodes[weights > 0], return_inverse=True)
    return Line(distinct, np.bincount(position, weights[weights > 0]).astype(float))


def _gauss(measure: Line, size: int, needs_zero: bool) -> Line:
    """Golub and Welsch's rule, exact to degree 2 `size` - 1; a node fixed at zero costs one."""
    jacobi = _jacobi_matrix(measure, size)
    # Where this block is singular, no rule of this size has a node at zero.
    fixed = needs_zero and (size == 1 or np.linalg.cond(jacobi[:-1, :-1]) < 1e8)
    if fixed:
        jacobi[-1, -1] = jacobi[-1, :-1] @ np.linalg.solve(jacobi[:-1, :-1], jacobi[:-1, -1])
    nodes, vectors = np.linalg.eigh(jacobi)
    if fixed:
        nodes[np.argmin(np.abs(nodes))] = 0
    return Line(nodes, vectors[0] ** 2)


def _jacobi_matrix(measure: Line, size: int) -> Array:
    """Multiplication by x in the basis of orthonormal polynomials, by Lanczos's method."""
    basis = np.sqrt(measure.weights)[None]
    for _ in range(size - 1):
        new = measure.nodes * basis[-1]
        for _ in range(2):  # once more for what rounding left
            new -= basis @ new @ basis
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    return (basis * measure.nodes) @ basis.T
