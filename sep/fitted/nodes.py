"""The quadrature with which a fit measures expectations.

Across a kink no rule is exact, and the error swings about zero with the kink's place among the
nodes. So each point gets one of several shifted and rotated rules, and the regression averages
their errors away.
"""

import itertools
import math

import numpy as np
from scipy.special import ndtri

from sep.errors import InputError
from sep.model.distributions import NORMAL, innovations, loadings
from sep.model.model import Array, Model
from sep.solve.quadrature import Line, gauss_line, product

VARIANTS = 16
_FEW_SHOCKS, _MORE_VARIANTS = 3, 64
"""With more shocks a rule errs more, and what is left of that in the mean of few would show."""
_CROWDING = 1.5
"""The standard deviation of the normal whose quantiles are a crowded line's nodes."""
_SHORTEST_LINE = 8
"""Nodes along the first axis for each node of the others."""
_MOST_COMPONENTS = 1024


def rules(
    model: Model, across: Array, size: int, reach: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """Shocks (variants, nodes, shocks) and weights (variants, nodes), for about `size` nodes.

    The rows of `across` are the directions, among the innovations, that cross the nearest kinks.
    The nodes end at `reach` standard deviations. Each normal of a mixture gets a rule of its own.
    """
    laws = [each.distribution for each in innovations(model)]
    count = math.prod(len(law.means) for law in laws)
    if count > _MOST_COMPONENTS:
        raise InputError(
            f"--hybrid fitted takes at most {_MOST_COMPONENTS:,} combinations of the parts of the "
            f"shocks' distributions, and these have {count:,}"
        )
    parts = [zip(law.probabilities, law.means, law.stderrs, strict=True) for law in laws]
    nodes, weights, variants = [], [], VARIANTS if len(laws) <= _FEW_SHOCKS else _MORE_VARIANTS
    for component in itertools.product(*parts):
        chances, means, stderrs = np.array(component).T
        spread = np.eye(len(laws))[stderrs > 0] * stderrs
        lines = [_normal(across @ spread.T, size // count, reach, random) for _ in range(variants)]
        if chances.all():
            nodes.append([means + line.nodes @ spread for line in lines])
            weights.append([chances.prod() * line.weights for line in lines])
    return np.concatenate(nodes, axis=1) @ loadings(model).T, np.concatenate(weights, axis=1)


def _normal(across: Array, size: int, reach: float, random: np.random.Generator) -> Line:
    """For independent standard normals."""
    kinks, count = across.shape
    each = int(max(size, 3) ** (1 / max(count, 1)) + 1e-9)
    if count == 0 or (kinks == 0 and each >= 3):
        return product([_gauss(min(each, round(reach**2 / 2.6)))] * count)
    if size < count and count > _FEW_SHOCKS:  # only a rough Jacobian asks for so few
        return _pattern(count, size, reach, False, random)
    if count > _FEW_SHOCKS and 3 * count <= size < 2 * (count - 1) * _SHORTEST_LINE:
        # On so short an even line, few nodes would have the weight, and miss most other axes.
        others, line = _pattern(count - 1, 2 * count, reach, False, random), _crowded(size, random)
    else:
        others = _pattern(count - 1, size // _SHORTEST_LINE, reach, kinks > 1, random)
        line = _even(max(size, 3 * len(others.weights), 9), reach, random)
    period = len(others.weights)
    turn = (np.arange(len(line.weights)) + random.integers(period)) % period
    nodes, weights = np.c_[line.nodes, others.nodes[turn]], line.weights * others.weights[turn]
    weights /= weights.sum()
    nodes -= weights @ nodes
    values, vectors = np.linalg.eigh(nodes.T * weights @ nodes)
    axes = np.linalg.qr(np.c_[across.T, np.eye(count)])[0]
    return Line(nodes @ vectors / np.sqrt(values) @ vectors.T @ axes.T, weights)


def _pattern(
    count: int, size: int, reach: float, kinked: bool, random: np.random.Generator
) -> Line:
    """The other axes' nodes, through which the first axis cycles. They alternate as they can."""
    each = int(size ** (1 / max(count, 1)) + 1e-9)
    if count == 0:
        return product([])
    if each >= 3:
        line = (
            _even(each, reach, random) if kinked and each > 6 else _gauss(min(each, 3 + 2 * kinked))
        )
        return product([line] * count)
    if 2 * count <= size:
        corners = np.repeat(np.eye(count), 2, axis=0) * np.resize([1, -1], 2 * count)[:, None]
    else:  # a regular simplex
        corners = np.linalg.qr(np.c_[np.ones(count + 1), np.eye(count + 1)])[0][:, 1:]
    rotation = np.linalg.qr(random.standard_normal((count, count)))[0] * random.choice([-1, 1])
    corners *= math.sqrt(count) / np.linalg.norm(corners[0])
    return Line(corners @ rotation, np.full(len(corners), 1 / len(corners)))


def _gauss(size: int) -> Line:
    return gauss_line(NORMAL, size, needs_zero=False)


def _crowded(size: int, random: np.random.Generator) -> Line:
    nodes = _CROWDING * ndtri((np.arange(size) + random.uniform(0.2, 0.8)) / size)
    density = np.exp(((nodes / _CROWDING) ** 2 - nodes**2) / 2)
    return Line(nodes, density / density.sum())


def _even(size: int, reach: float, random: np.random.Generator) -> Line:
    nodes = reach * (2 * (np.arange(size) + random.random()) / size - 1)
    density = np.exp(-(nodes**2) / 2)
    return Line(nodes, density / density.sum())
