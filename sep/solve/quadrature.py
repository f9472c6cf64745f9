"""The nodes and weights over which a forking node takes its expectation."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sep.errors import InputError
from sep.model.distributions import NORMAL, Distribution, innovations, loadings
from sep.model.model import Array, Model
from sep.settings import Method

_MOST_NODES = 201  # Gauss-Hermite weights underflow soon after


@dataclass(frozen=True)
class Quadrature:
    nodes: Array
    """(P, shocks), in the model's units. A node at zero comes first."""
    weights: Array


class _Line(NamedTuple):
    """A rule for one innovation."""

    nodes: Array
    weights: Array


def quadrature(model: Model, method: Method) -> Quadrature:
    """The rule that `method` asks for; the zero node alone at order 0 or without live shocks."""
    method = method.resolved(len(model.live_shocks))
    distributions = [innovation.distribution for innovation in innovations(model)]
    if method.order == 0 or not distributions:
        return Quadrature(np.zeros((1, len(model.shocks))), np.ones(1))
    if method.quadrature == "unscented":
        nodes, weights = _unscented(distributions, method)
    else:
        nodes, weights = _product([_line(d, method) for d in distributions])
    if method.tree == "sparse" and nodes.any(axis=1).all():
        # Points need not include zero, but the trunk of the tree has no shock.
        nodes, weights = np.vstack([np.zeros(len(distributions)), nodes]), np.append(0.0, weights)
    zero_first = np.argsort(nodes.any(axis=1), kind="stable")
    return Quadrature(nodes[zero_first] @ loadings(model).T, weights[zero_first])


def quadrature_size(model: Model, method: Method) -> int:
    """The number of nodes, without building a product that may not fit in memory."""
    method = method.resolved(len(model.live_shocks))
    if method.order == 0 or method.quadrature == "unscented":
        return len(quadrature(model, method).weights)
    lines = [_line(innovation.distribution, method) for innovation in innovations(model)]
    lacks_zero = method.tree == "sparse" and any(line.nodes.all() for line in lines)
    return math.prod(len(line.nodes) for line in lines) + lacks_zero


def _unscented(distributions: list[Distribution], method: Method) -> tuple[Array, Array]:
    """Zero, and two nodes on each axis; exact to degree 3."""
    count = len(distributions)
    spread = count + (method.alpha or 0.0)
    if spread <= 0:
        raise InputError(f"--alpha must be above -{count} with {count} independent shocks")
    nodes, weights = np.zeros((2 * count + 1, count)), np.zeros(2 * count + 1)
    for axis, distribution in enumerate(distributions):
        skewness, product = distribution.moment(3), spread
        if distribution is not NORMAL:  # wide enough for the fourth moment of a fat tail
            product = max(spread, distribution.moment(4) - skewness**2)
        half_gap = math.sqrt(skewness**2 / 4 + product)
        pair = skewness / 2 + np.array([half_gap, -half_gap])
        rows = [1 + axis, 1 + count + axis]
        nodes[rows, axis], weights[rows] = pair, 1 / (2 * half_gap * np.abs(pair))
    weights[0] = 1 - weights.sum()
    return nodes, weights


def _product(lines: list[_Line]) -> tuple[Array, Array]:
    weights = reduce(np.kron, [line.weights for line in lines])
    nodes, rest = np.empty((len(weights), len(lines))), np.arange(len(weights))
    for axis in reversed(range(len(lines))):
        rest, position = np.divmod(rest, len(lines[axis].nodes))
        nodes[:, axis] = lines[axis].nodes[position]
    return nodes, weights


def _line(distribution: Distribution, method: Method) -> _Line:
    size, needs_zero = method.nodes, method.tree == "sparse"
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


def _discretised(distribution: Distribution, size: int) -> _Line:
    """Gauss-Hermite on each normal of the mixture, which keeps the moments below 2 `size`."""
    nodes, weights = hermegauss(size)
    nodes = np.array(distribution.means)[:, None] + np.outer(distribution.stderrs, nodes)
    weights = np.outer(distribution.probabilities, weights / weights.sum())
    nodes[np.abs(nodes) < 1e-13] = 0
    distinct, position = np.unique(nodes[weights > 0], return_inverse=True)
    return _Line(distinct, np.bincount(position, weights[weights > 0]))


def _gauss(measure: _Line, size: int, needs_zero: bool) -> _Line:
    """Golub and Welsch's rule, exact to degree 2 `size` - 1; a node fixed at zero costs one."""
    jacobi = _jacobi_matrix(measure, size)
    # Where this block is singular, no rule of this size has a node at zero.
    fixed = needs_zero and (size == 1 or np.linalg.cond(jacobi[:-1, :-1]) < 1e8)
    if fixed:
        jacobi[-1, -1] = jacobi[-1, :-1] @ np.linalg.solve(jacobi[:-1, :-1], jacobi[:-1, -1])
    nodes, vectors = np.linalg.eigh(jacobi)
    if fixed:
        nodes[np.argmin(np.abs(nodes))] = 0
    return _Line(nodes, vectors[0] ** 2)


def _jacobi_matrix(measure: _Line, size: int) -> Array:
    """Multiplication by x in the basis of orthonormal polynomials, by Lanczos's method."""
    basis = np.sqrt(measure.weights)[None]
    for _ in range(size - 1):
        new = measure.nodes * basis[-1]
        for _ in range(2):  # once more for what rounding left
            new -= basis @ new @ basis
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    return (basis * measure.nodes) @ basis.T
