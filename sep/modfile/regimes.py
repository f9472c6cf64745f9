"""Checks that a stated constraint means, as a switch, what its author meant."""

from collections.abc import Sequence

import numpy as np

from sep.algebra.expression import ZERO, Evaluator, Expr, both_sides, symbol, symbols
from sep.algebra.gradient import gradients
from sep.algebra.roots import nearest_root
from sep.errors import ModelError
from sep.model.bounds import at_steady_state, steady_branches
from sep.model.model import Array, Model
from sep.modfile.system.complementarity import Constraint

_BUFFER = 1e-4
"""OccBin's two conditions may lie this far apart, as files keep them against rounding."""
_PERIODS_AHEAD = 60


def check_constraint(model: Model, constraint: Constraint) -> None:
    if not any(constraint.gap in bound.gaps for bound in model.bounds):
        return
    if constraint.residual is not None:
        _check_sign(model, constraint, constraint.residual)
    for binding, condition in zip((False, True), constraint.conditions, strict=False):
        _check_regime(model, constraint, binding, condition)


def _forced(model: Model, gap: Expr, binding: bool) -> list[Expr]:
    """The residuals in one regime of a constraint, and the steady-state regime of the others."""
    binds, slack = both_sides(model.residuals, gap)
    return steady_branches(model, binds if binding else slack)[0]


def _check_sign(model: Model, constraint: Constraint, residual: Expr) -> None:
    """The residual must rise with the limited variable, directly or through the whole model."""
    variable = symbol(str(constraint.variable))
    slope = gradients([residual], {variable})[0].get(variable, ZERO)
    slope_value, level = at_steady_state(model, [slope, residual])
    if slope_value > 0 or abs(level) > 1e-8:
        return
    slack, bound = (_forced(model, constraint.gap, binding) for binding in (False, True))
    row = [equation.location for equation in model.equations].index(constraint.location)
    response = _impact(model, slack, row)
    falls = response is not None and response[model.unknowns.index(variable.name)] < -1e-9
    if falls and slack[row] is not bound[row]:
        raise ModelError(
            f"the residual of '{model.equations[row].name}' has the wrong sign for its limit on "
            f"'{variable.name}': left side less right side must rise with '{variable.name}'. "
            "Swap the two sides",
            constraint.location,
        )


def _impact(model: Model, residuals: Sequence[Expr], row: int) -> Array | None:
    """The response of the unknowns, to first order, when one residual is raised for a period."""
    size = len(model.unknowns)
    place = {symbol(x, k): (k + 1, i) for i, x in enumerate(model.unknowns) for k in (-1, 0, 1)}
    slopes = [(i, x, d) for i, g in enumerate(gradients(residuals, place)) for x, d in g.items()]
    jacobian = np.zeros((3, size, size))
    values = at_steady_state(model, [slope for _, _, slope in slopes])
    for (i, x, _), value in zip(slopes, values, strict=True):
        jacobian[place[x][0], i, place[x][1]] = value
    lag, now, lead = jacobian
    total = now.copy()
    try:
        for _ in range(_PERIODS_AHEAD):
            rule = np.linalg.solve(total, -lag[:, model.states])
            total[:, model.states] = now[:, model.states] + lead @ rule
        return np.linalg.solve(total, np.eye(size)[row])
    except np.linalg.LinAlgError:
        return None


def _check_regime(model: Model, constraint: Constraint, binding: bool, condition: Expr) -> None:
    """In each regime, the file's condition for leaving it must change sign where the gap does."""
    residuals, others = (_forced(model, constraint.gap, side) for side in (binding, not binding))
    own = [a for a, b in zip(residuals, others, strict=True) if a is not b]
    if not any(_agrees(model, x, constraint.gap, binding, condition) for x in (own, residuals)):
        raise ModelError(
            f"the constraint '{constraint.name}' is not supported: its regime would depend on the "
            "past regime. Give bind and relax as the two sides of one threshold, or bind on the "
            "limited variable and relax on its multiplier",
            constraint.location,
        )


def _agrees(model: Model, residuals: list[Expr], gap: Expr, binding: bool, leave: Expr) -> bool:
    held = symbols([*residuals, gap, leave])
    # Off the steady state, where conditions may agree by chance.
    nudges = 1 + 1e-3 * np.random.default_rng(0).standard_normal(len(held))
    start = dict(zip(held, (nudges * at_steady_state(model, held)).tolist(), strict=True))
    for target in (_BUFFER, -_BUFFER):
        point = nearest_root([*residuals, gap - target], start)
        if point is None:
            return False
        leaves = Evaluator([leave])(point.__getitem__)[0] > 0
        if leaves != ((target < 0) if binding else (target > 0)):
            return False
    return True
