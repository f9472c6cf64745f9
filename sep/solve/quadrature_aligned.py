"""A quadrature that spends its nodes across the model's bounds.

Gauss-Hermite is made for polynomials: at a kink its nodes are too far apart in the middle, and it
wastes many on shocks so large that they may have no solution. Here the normal innovations are
rotated so that the first axes cross the nearest bounds, and those get evenly spaced nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from sep.errors import InputError
from sep.model.distributions import NORMAL, Distribution, innovations
from sep.model.model import Array, Model
from sep.solve.gaps import Gap, reachable_gaps
from sep.solve.quadrature_axes import Line, gauss_line, product

WIDEST_NODE = 4.2
"""In standard deviations."""
_MOST_NODES = 201
_NEAR_GAP = 4.0
"""In standard deviations. A second bound beyond that is not worth an axis."""
_OWN_DIRECTION = 0.3
"""The sine of the angle under which two bounds share an axis."""


class _Axis(NamedTuple):
    direction: Array
    distribution: Distribution
    crosses: bool


def aligned(model: Model, nodes: int, most_in_product: int) -> Line:
    """Nodes (P, innovations) and weights, exact to degree 3 at least; one node is zero.

    The axes that cross a bound form a product rule, which takes in further axes while it has at
    most `most_in_product` nodes. Each of the others adds its own nodes alone.
    """
    if nodes % 2 == 0 or nodes > _MOST_NODES:
        raise InputError(
            f"the aligned quadrature needs an odd --nodes of at most {_MOST_NODES}, not {nodes}"
        )
    axes = _axes(model)
    crossing = sum(axis.crosses for axis in axes)
    across = nodes if crossing < 2 else max(2 * (nodes // 6) + 1, min(nodes, 3))
    along = min(nodes, 5 if len(axes) <= 2 else 3)
    lines = [_line(axis, across if axis.crosses else along) for axis in axes]
    sizes = np.cumprod([float(len(line.weights)) for line in lines])
    joined = max(crossing, 1, int((sizes <= most_in_product).sum()))
    directions = np.array([axis.direction for axis in axes])
    first = product(lines[:joined])
    points, weights = [first.nodes @ directions[:joined]], [first.weights]
    for line, direction in zip(lines[joined:], directions[joined:], strict=True):
        points.append(np.outer(line.nodes, direction))
        weights.append(line.weights)
    point, weight = np.vstack(points), np.concatenate(weights)
    off_zero = point.any(axis=1)
    point, weight = point[off_zero], weight[off_zero]
    return Line(np.vstack([np.zeros(len(axes)), point]), np.append(1 - weight.sum(), weight))


def _axes(model: Model) -> list[_Axis]:
    """Orthonormal, those that cross a bound first. Only normal innovations can be rotated."""
    laws = [innovation.distribution for innovation in innovations(model)]
    normal, units = np.array([law is NORMAL for law in laws]), np.eye(len(laws))
    gaps = [gap for gap in reachable_gaps(model) if gap.impact.any()]
    gaps = gaps[:1] + [gap for gap in gaps[1:] if gap.distance < _NEAR_GAP]
    crossing: list[Array] = []
    for gap in gaps:
        _extend(crossing, normal * _unit(gap), _OWN_DIRECTION)
    crossing = crossing[:2]
    directions = list(crossing)
    for unit in units[normal]:
        _extend(directions, unit, 1e-3)
    axes = [_Axis(each, NORMAL, i < len(crossing)) for i, each in enumerate(directions)]
    for i in np.flatnonzero(~normal):
        moves_gap = any(abs(_unit(gap)[i]) > _OWN_DIRECTION for gap in gaps)
        has_room = sum(axis.crosses for axis in axes) < 2
        axes.append(_Axis(units[i], laws[i], moves_gap and has_room))
    return sorted(axes, key=lambda axis: (not axis.crosses, axis.distribution is NORMAL))


def _unit(gap: Gap) -> Array:
    return gap.impact / np.linalg.norm(gap.impact)


def _extend(basis: list[Array], vector: Array, least: float) -> None:
    """Gram-Schmidt: append what is new in the vector, if that is longer than `least`."""
    for known in basis * 2:  # once more for what rounding left
        vector = vector - (vector @ known) * known
    if np.linalg.norm(vector) > least:
        basis.append(vector / np.linalg.norm(vector))


def _line(axis: _Axis, size: int) -> Line:
    if axis.distribution is not NORMAL:
        return gauss_line(axis.distribution, min(max(size, 5), 7), needs_zero=False)
    return _even(size) if size > 5 else gauss_line(NORMAL, size, needs_zero=False)


def _even(size: int) -> Line:
    """The trapezoidal rule, its weights tilted so that it is exact to degree 5."""
    nodes = (np.arange(size) - size // 2) / (size // 2)
    nodes *= min(WIDEST_NODE, 1.08 * math.sqrt(size))
    density = np.exp(-(nodes**2) / 2)
    powers = nodes ** np.array([[0], [2], [4]])
    tilt = np.linalg.solve(powers * density @ powers.T, [1.0, 1.0, 3.0])
    return Line(nodes, density * (tilt @ powers))
