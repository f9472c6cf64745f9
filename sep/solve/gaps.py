"""The kinks that shocks can reach, by the first-order rule."""

from dataclasses import dataclass

import numpy as np

from sep.algebra.expression import Expr, symbols, walk
from sep.algebra.gradient import gradients
from sep.errors import ModelError
from sep.model.distributions import loadings
from sep.model.model import Array, Model
from sep.solve.rules import first_order

FARTHEST = 8.0
"""In standard deviations. It is generous, as risk moves a model towards its bounds."""
IN_REACH = 5.0
_RESPONSE_PERIODS = 200


@dataclass(frozen=True)
class Gap:
    """What changes sign at a kink."""

    expression: Expr
    distance: float
    """From the steady state, in its own standard deviations."""
    impact: Array
    """What each of next period's innovations does to it, once a fork's child has drawn them."""


def reachable_gaps(model: Model) -> list[Gap]:
    """The nearest first."""
    found = list({node.args[0]: None for node in walk(model.residuals) if node.op == "switch"})
    if not found or not len(model.live_shocks):
        return []
    try:
        responses, gaps = _responses(model), []
    except ModelError:  # no rule says how near they are, or which shocks move them
        every = np.ones(loadings(model).shape[1])
        return [Gap(gap, 0.0, every) for gap in found]
    for gap, gradient in zip(found, gradients(found, set(symbols(found))), strict=True):
        level, *slopes = model.evaluate([gap, *gradient.values()])
        moves, ahead = np.zeros((2, _RESPONSE_PERIODS, loadings(model).shape[1]))
        for x, slope in zip(gradient, slopes, strict=True):
            moves += slope * responses[x.name][1 + x.shift :][:_RESPONSE_PERIODS]
            ahead[0] += slope * responses[x.name][1] * (x.shift > 0)
        spread = np.linalg.norm(moves)
        if abs(level) < FARTHEST * spread:
            impact = ahead[0] if ahead.any() else moves[0]
            gaps.append(Gap(gap, float(abs(level) / spread), impact))
    return sorted(gaps, key=lambda gap: gap.distance)


def bounds_in_reach(model: Model) -> list[str]:
    """Those whose risk can matter to agents who look ahead."""
    gaps = reachable_gaps(model) if model.bounds and len(model.forward) else []
    near = {gap.expression for gap in gaps if gap.distance < IN_REACH}
    return [bound.name for bound in model.bounds if near & set(bound.gaps)]


def _responses(model: Model) -> dict[str, Array]:
    """For each variable and shock, a row a period and a column an innovation that hits in row 1."""
    rule, impulse = first_order(model), loadings(model)
    size = len(model.unknowns)
    paths = np.zeros((_RESPONSE_PERIODS + 2, size + len(impulse), impulse.shape[1]))
    paths[1] = np.vstack([rule.ghu @ impulse, impulse])
    for period in range(2, len(paths)):
        paths[period, :size] = rule.ghx @ paths[period - 1, model.states]
    return dict(zip(model.unknowns + model.shocks, paths.transpose(1, 0, 2), strict=True))
