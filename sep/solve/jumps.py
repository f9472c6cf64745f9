"""Jumps at the steady state, where no tolerance can tell which side a tail is on."""

import warnings

import numpy as np

from sep.algebra.expression import both_sides
from sep.errors import SepWarning
from sep.kernel.system import System
from sep.model.bounds import steady_branches
from sep.model.model import Array


def warn_of_jumps(system: System, steady_rule: Array) -> None:
    """Unless all that jumps is an indicator on which no other period depends."""
    model = system.model
    jumps = np.zeros(len(model.equations))
    for gap in steady_branches(model, model.residuals)[1]:
        first, second = map(model.evaluate, both_sides(model.residuals, gap))
        jumps += np.abs(first - second)
    jumping = np.flatnonzero(jumps > 1e-9 * system.equation_scale)
    if not len(jumping):
        return
    impact = system.impact(steady_rule) * system.scale / system.equation_scale[:, None]
    moves = np.abs(np.linalg.pinv(impact))[np.union1d(model.states, model.forward)]
    for index in jumping[moves[:, jumping].max(axis=0, initial=0.0) > 1e-9]:
        message = (
            f"{model.equations[index]} jumps exactly at the steady state. Once an expected path is "
            "that near, rounding decides its side, and results can miss the tolerance by far. "
            "Move the threshold a little."
        )
        warnings.warn(message, SepWarning, stacklevel=2)
