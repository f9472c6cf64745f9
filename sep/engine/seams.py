"""Joining stretches of one path that were solved apart.

A stable model forgets where it started. So a stretch can begin early, from a guess, and is accepted
only if it has met the stretch before it by the time that one ends.
"""

import math

import numpy as np

from sep.errors import ModelError
from sep.model.model import Array, Model
from sep.model.scale import variable_scale
from sep.solve.rules import first_order

SEAM_TOLERANCE = 1e-11
"""On each state, as a share of 1 + |value|. Other variables can magnify it a few hundred times."""
NEVER = 10**9
_GUESSED_ROOT = 0.9


def slowest_root(model: Model) -> float:
    """The modulus of the first-order rule's largest root."""
    try:
        transition = first_order(model).ghx[model.states]
    except ModelError:  # a fit needs no stable steady state, and seams are checked in any case
        return _GUESSED_ROOT
    return float(np.abs(np.linalg.eigvals(transition)).max(initial=0.0))


def overlap(model: Model) -> int:
    """The periods that a guessed start needs to be forgotten; `NEVER` with a unit root."""
    root = max(slowest_root(model), 0.1)
    if root >= 1 - 1e-7:
        return NEVER
    # A margin for humps, and for a model that is slower away from its steady state.
    return min(
        math.ceil(1.25 * math.log(SEAM_TOLERANCE) / math.log(root)) + len(model.states), NEVER
    )


def meets(model: Model, a: Array, b: Array) -> bool:
    """Whether two periods' values lead to the same future."""
    a, b = a[model.states], b[model.states]
    unit = np.minimum(variable_scale(model)[model.states], 1)
    return bool(np.isclose(b, a, SEAM_TOLERANCE, SEAM_TOLERANCE * unit, equal_nan=True).all())
