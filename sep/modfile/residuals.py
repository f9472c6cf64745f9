"""Putting numbers into equations, and finding the equations that then do not hold."""

import math
from collections.abc import Mapping, Sequence

from sep.algebra.expression import Evaluator, Expr, apply, constant, rewrite, symbol, symbols
from sep.algebra.newton import terms_of
from sep.errors import listed
from sep.model.model import Equation
from sep.modfile.contents import ModFile, Numbers, needed
from sep.modfile.scalars import unassigned

ROUGH = 1e-5
"""The largest residual that Dynare lets pass. Such a steady state is refined, not refused."""


def fold(roots: Sequence[Expr], values: Mapping[Expr, Expr]) -> list[Expr]:
    """Substitute the values. A limit at infinity takes its bound away."""

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op in ("add", "sub") and any(math.isinf(arg.value) for arg in args):
            return apply(node.op, *[arg if arg.is_constant else 0 for arg in args])
        return values.get(node)

    return rewrite(roots, rule)


def parameter_values(file: ModFile, parameters: Numbers, roots: Sequence[Expr]) -> dict[Expr, Expr]:
    """The parameters that the expressions hold; an error for the first without a value."""
    held = {x.name for x in symbols(roots)}
    names = [name for name in file.names("parameters") if name in held]
    values = {symbol(k): constant(needed(parameters[k])) for k in names if k in parameters}
    if missing := [name for name in names if name not in parameters]:
        raise unassigned(file, *missing)
    return values


def misses(
    equations: Sequence[Equation],
    residuals: Sequence[Expr],
    point: Mapping[Expr, float],
    share: float,
    allowance: float = 0.0,
) -> list[tuple[Equation, float]]:
    """The residuals above `allowance` plus a `share` of their terms, the worst first."""
    terms = [terms_of(residual) for residual in residuals]
    values = iter(Evaluator([*residuals, *(t for row in terms for t in row)])(point.__getitem__))
    found = [(equation, float(next(values))) for equation in equations]
    limits = [allowance + share * max([abs(next(values)) for _ in row]) for row in terms]
    missed = [x for x, most in zip(found, limits, strict=True) if not abs(x[1]) <= most < math.inf]
    return sorted(missed, key=lambda miss: -abs(miss[1]) if math.isfinite(miss[1]) else -math.inf)


def described(missed: Sequence[tuple[Equation, float]]) -> str:
    return listed((f"{f'{value:.3g}'.replace('nan', 'NaN')} in {eq}" for eq, value in missed), 5)
