"""Fractional powers of a variable that a bound keeps at or above zero.

Newton's steps, and rounding, take such a variable below zero on the way to the bound. Under the
power it is read as max(0, variable), which is the same at every solution.
"""

from collections.abc import Sequence

from sep.algebra.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    both_sides,
    rewrite,
    substitute,
    switch,
    symbol,
    symbols,
    walk,
)
from sep.algebra.gradient import is_root
from sep.model.model import Model


def floored(model: Model) -> list[Expr]:
    """The variables whose equation says that they are zero where their bound binds."""
    levels = dict(zip(model.unknowns, model.steady_state, strict=True))
    nodes = {residual: set(walk([residual])) for residual in model.residuals}
    names = {
        bound.variable: None
        for bound in model.bounds
        if bound.variable and levels[bound.variable] > 0
        for gap in bound.gaps
        for residual in model.residuals
        if gap in nodes[residual] and _binds_at_zero(bound.binds, gap, residual, bound.variable)
    }
    return [symbol(name, shift) for name in names for shift in (-1, 0, 1)]


def _binds_at_zero(binds: Expr, gap: Expr, residual: Expr, name: str) -> bool:
    branches = both_sides([binds, residual], gap)
    return [ONE, symbol(name)] in branches or [ONE, -symbol(name)] in branches


def guarded(residuals: Sequence[Expr], variables: Sequence[Expr]) -> tuple[list[Expr], set[Expr]]:
    """The residuals with those variables floored in each root that they make zero; the gaps."""
    # Not -x, which the model's own switches may have as their gap.
    gaps = {x: -2.0 * x for x in variables}
    floors = {x: switch(gap, ZERO, x) for x, gap in gaps.items()}

    def guard(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if not is_root(node):
            return None
        base = node.args[:1]
        factors = {x: floors[x] for x in symbols(base) if x in floors and _vanishes(base, x)}
        return apply(node.op, *substitute(base, factors), *args[1:]) if factors else None

    return rewrite(residuals, guard) if floors else list(residuals), set(gaps.values())


def _vanishes(base: Sequence[Expr], variable: Expr) -> bool:
    return substitute(base, {variable: ZERO}) == [ZERO]
