"""The size against which each variable's errors are measured."""

from weakref import WeakKeyDictionary

import numpy as np

from sep.algebra.expression import Evaluator, Expr, symbols
from sep.algebra.gradient import gradients
from sep.model.bounds import steady_branches
from sep.model.model import Array, Model

LINEAR_SHARE = 0.01
"""The equations are roughly linear over this share of a variable's scale."""
MOST_DECADES = 12

_scales: WeakKeyDictionary[Model, Array] = WeakKeyDictionary()


def variable_scale(model: Model) -> Array:
    """1 + |steady state|, or less where the equations bend within a small move.

    A level of 1e-7 under a logarithm must be right to far better than 1e-9.
    """
    if model not in _scales:
        _scales[model] = _find_scale(model)
    return _scales[model]


def _find_scale(model: Model) -> Array:
    position = {name: index for index, name in enumerate(model.unknowns)}
    residuals, _ = steady_branches(model, model.residuals)
    unknowns = [node for node in symbols(residuals) if node.name in position]

    def steady(node: Expr) -> float:
        return model.steady_state[position[node.name]] if node.name in position else 0.0

    rows = gradients(residuals, set(unknowns))
    slopes = Evaluator([slope for row in rows for slope in row.values()])(steady)
    row_of = [index for index, row in enumerate(rows) for _ in row]
    steepness = np.bincount(row_of, np.abs(slopes), len(rows))[:, None]
    scale, evaluate = 1 + np.abs(model.steady_state), Evaluator(residuals)
    for _ in range(MOST_DECADES):
        moves = LINEAR_SHARE * scale[[position[node.name] for node in unknowns]]
        # Each unknown moves up and down, alone, in a column of its own.
        offsets = dict(zip(unknowns, np.diag(moves)[:, None] * [[1], [0], [-1]], strict=True))
        values = evaluate(lambda node, offsets=offsets: steady(node) + offsets.get(node, 0.0))  # type: ignore[misc]
        with np.errstate(all="ignore"):
            bends = [[1, -2, 1] @ np.broadcast_to(each, (3, len(moves))) for each in values]
            linear = (np.abs(bends) <= steepness * moves).all(axis=0)
        unknowns = [node for node, holds in zip(unknowns, linear, strict=True) if not holds]
        if not unknowns:
            break
        scale[list({position[node.name] for node in unknowns})] /= 10
    return scale
