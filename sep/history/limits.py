"""The variables that stand still while a bound binds, and so say only that it does."""

from dataclasses import dataclass

from sep.algebra.expression import (
    Evaluator,
    Expr,
    both_sides,
    constant,
    substitute,
    switch,
    symbol,
    symbols,
)
from sep.algebra.gradient import gradients
from sep.algebra.newton import scalar_root
from sep.algebra.timing import has_lead
from sep.model.bounds import Bound, steady_branches
from sep.model.model import Model


@dataclass(frozen=True)
class Limit:
    bound: Bound
    variable: str
    level: float
    """The variable's value while the bound binds."""
    slack: Expr
    """Positive off the bound, and negative on it."""
    at_rest: float
    """The slack at the steady state."""


def limits_of(model: Model) -> list[Limit]:
    """A limit that moves, or a bound that turns on an expectation, gives none."""
    found = []
    for bound in model.bounds:
        gap = bound.gaps[0] if bound.gaps else constant(0)
        on_first = bound.binds is switch(gap, 1, 0)
        if has_lead(gap) or not (on_first or bound.binds is switch(gap, 0, 1)):
            continue
        first, second = both_sides(model.residuals, gap)
        binding, free = (first, second) if on_first else (second, first)
        slack, anyway = -gap if on_first else gap, _constants(model, free)
        at_rest = float(model.evaluate([slack])[0])
        for name, level in _constants(model, binding).items():
            if name not in anyway:
                found.append(Limit(bound, name, level, slack, at_rest))
    return found


def _constants(model: Model, residuals: list[Expr]) -> dict[str, float]:
    """Solve each equation that holds one unknown and nothing else, until there is none."""
    levels: dict[str, float] = {}
    while True:
        known = {symbol(name): constant(level) for name, level in levels.items()}
        residuals = substitute(residuals, known)
        # Another bound, such as the ceiling of a corridor, is taken to stay as it is at rest.
        for residual in steady_branches(model, residuals)[0]:
            x, *others = symbols([residual]) or [constant(0)]
            if others or x.shift or x.name not in model.variables:
                continue
            slope = gradients([residual], {x})[0].get(x, constant(0))
            start = {x: float(model.steady_state[model.position[x.name]])}
            if (root := scalar_root(Evaluator([residual, slope]), x, start)) is not None:
                levels[x.name] = root
        if len(levels) == len(known):
            return levels
