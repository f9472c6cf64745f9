"""The nodes and weights over which a forking node takes its expectation.

They are the e_i and omega_i of (29) in Adjemian and Juillard (2014); see their section 2.4. A new
rule is a branch of `quadrature`, and a name in `settings.CHOICES`.
"""

import math
from dataclasses import dataclass

import numpy as np

from sep.errors import InputError
from sep.model.distributions import NORMAL, Distribution, innovations, loadings
from sep.model.model import Array, Model
from sep.settings import Method
from sep.solve.quadrature_aligned import aligned
from sep.solve.quadrature_axes import Line, gauss_line, product


@dataclass(frozen=True)
class Quadrature:
    nodes: Array
    """(P, shocks), in the model's units. A node at zero comes first."""
    weights: Array


def quadrature(model: Model, method: Method) -> Quadrature:
    """The rule that `method` asks for; the zero node alone at order 0 or without live shocks."""
    method = method.resolved(len(model.live_shocks))
    distributions = [innovation.distribution for innovation in innovations(model)]
    if method.order == 0 or not distributions:
        return Quadrature(np.zeros((1, len(model.shocks))), np.ones(1))
    if method.quadrature == "unscented":
        nodes, weights = _unscented(distributions, method)
    elif method.quadrature == "aligned":
        nodes, weights = aligned(model, method.nodes, 2 * method.nodes)
    else:
        nodes, weights = product([_line(d, method) for d in distributions])
    if method.tree == "sparse" and nodes.any(axis=1).all():
        # Points need not include zero, but the trunk of the tree has no shock.
        nodes, weights = np.vstack([np.zeros(len(distributions)), nodes]), np.append(0.0, weights)
    zero_first = np.argsort(nodes.any(axis=1), kind="stable")
    return Quadrature(nodes[zero_first] @ loadings(model).T, weights[zero_first])


def quadrature_size(model: Model, method: Method) -> int:
    """The number of nodes, without building a product that may not fit in memory."""
    method = method.resolved(len(model.live_shocks))
    if method.order == 0 or method.quadrature != "gauss-hermite":
        return len(quadrature(model, method).weights)
    lines = [_line(innovation.distribution, method) for innovation in innovations(model)]
    lacks_zero = method.tree == "sparse" and any(line.nodes.all() for line in lines)
    return math.prod(len(line.nodes) for line in lines) + lacks_zero


def _unscented(distributions: list[Distribution], method: Method) -> tuple[Array, Array]:
    """Zero, and two nodes on each axis; exact to degree 3.

    For m normal innovations, e_0 = 0 (31) has the weight alpha / (m + alpha) (33), and the nodes
    at +-sqrt(m + alpha) (32) have 1 / (2 (m + alpha)) (34). Other laws also match their skewness.
    """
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


def _line(distribution: Distribution, method: Method) -> Line:
    return gauss_line(distribution, method.nodes, needs_zero=method.tree == "sparse")
