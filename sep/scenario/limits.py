"""The values at which bounds stop a variable, so that it can be held at them or beyond."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import ZERO, Evaluator, Expr, rewrite, substitute, symbol, symbols
from sep.algebra.gradient import gradients
from sep.algebra.newton import scalar_root
from sep.model.bounds import at_steady_state, steady_branches
from sep.model.model import Array, Bound, Model

CLOSE = 1e-9
"""A held value is at a limit if it is this near, as a share of 1 + |limit|."""


@dataclass(frozen=True)
class Limit:
    bound: Bound
    equation: int
    """The equation that fixes the variable while the bound binds."""
    value: float
    side: float
    """1 for a floor and -1 for a ceiling."""

    @property
    def margin(self) -> float:
        return CLOSE * (1 + abs(self.value))

    def is_met(self, values: Array) -> NDArray[np.bool_]:
        return np.abs(values - self.value) <= self.margin

    def is_passed(self, values: Array) -> NDArray[np.bool_]:
        return self.side * (self.value - values) > self.margin


def limits_of(model: Model, variable: str, still: Sequence[str]) -> list[Limit]:
    """Each bound that fixes the variable, or another of which it is a mere function.

    The shocks that stay `still` may be part of a limit, like parameters.
    """
    steady = model.steady_state[model.unknowns.index(variable)]
    found = []
    for bound in model.bounds:
        binding, slack = (_alone(model, bound, still, binding=side) for side in (True, False))
        common = [one for one, other in zip(binding, slack, strict=True) if one is other]
        for index, residual in enumerate(binding):
            if residual is not slack[index] and (fixed := _fixes(model, residual, {})):
                value = _with_consequences(model, common, fixed).get(variable)
                if value is not None:
                    found.append(Limit(bound, index, value, float(np.sign(steady - value))))
    return found


def on_branch(model: Model, roots: list[Expr], bound: Bound, *, binding: bool) -> list[Expr]:
    """`roots` where that bound binds, or where it does not."""
    binds, *gaps = at_steady_state(model, [bound.binds, *bound.gaps])
    flipped = (binds > 0.5) != binding
    takes_first = {gap: (x >= 0) != flipped for gap, x in zip(bound.gaps, gaps, strict=True)}

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op != "switch" or node.args[0] not in takes_first:
            return None
        return args[1] if takes_first[node.args[0]] else args[2]

    return rewrite(roots, rule)


def _alone(model: Model, bound: Bound, still: Sequence[str], *, binding: bool) -> list[Expr]:
    """The residuals on one branch of the bound, with all other bounds as at the steady state."""
    residuals, _ = steady_branches(model, on_branch(model, model.residuals, bound, binding=binding))
    return substitute(residuals, {symbol(name): ZERO for name in still})


def _with_consequences(
    model: Model, residuals: list[Expr], fixed: dict[str, float]
) -> dict[str, float]:
    """Add what follows within the period, such as an annual rate from a quarterly one."""
    related = (x for x in residuals if any(node.name in fixed for node in symbols([x])))
    more = next(filter(None, (_fixes(model, residual, fixed) for residual in related)), None)
    return _with_consequences(model, residuals, fixed | more) if more else fixed


def _fixes(model: Model, residual: Expr, fixed: dict[str, float]) -> dict[str, float]:
    """The one variable that the equation leaves open, with its value; else nothing."""
    unknown = [node for node in symbols([residual]) if node.shift or node.name not in fixed]
    if len(unknown) != 1 or unknown[0].shift or unknown[0].name not in model.unknowns:
        return {}
    (node,) = unknown
    (slopes,) = gradients([residual], unknown)
    if node not in slopes:
        return {}
    point = {symbol(name): value for name, value in fixed.items()}
    point[node] = float(model.steady_state[model.position[node.name]])
    root = scalar_root(Evaluator([residual, slopes[node]]), node, point)
    return {} if root is None else {node.name: root}
