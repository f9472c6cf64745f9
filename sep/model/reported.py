"""Variables that are only reported. Nothing feeds on them, so they may be undefined.

Once a period fails, the solver takes their equations with every argument kept inside its function's
domain. Wherever that makes a difference, the variable is afterwards set to NaN.
"""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import (
    ZERO,
    Evaluator,
    Expr,
    apply,
    constant,
    rewrite,
    switch,
    symbol,
    symbols,
    walk,
)
from sep.algebra.gradient import gradients
from sep.algebra.timing import has_lead
from sep.errors import SepWarning, listed
from sep.model.model import Array, Model

_ZERO = 1e-13
"""What rounding leaves of a zero, as a share of the steady-state value."""
_SURELY_NEGATIVE = 1e-9


@dataclass(frozen=True)
class Reported:
    row: int
    column: int
    residual: Expr
    """Its equation, defined everywhere."""
    guards: frozenset[Expr]
    """The gaps of the switches that make it so."""
    marker: Evaluator
    """NaN where the variable is undefined."""
    expects: bool
    """Whether it holds an expectation, so that only a whole tree shows where it is undefined."""


_found: WeakKeyDictionary[Model, list[Reported]] = WeakKeyDictionary()


def reported(model: Model) -> list[Reported]:
    """Those that can be undefined, each after the ones that it is computed from."""
    if model not in _found:
        found: list[Reported] = []
        for row, name in reversed(_feeding_nothing(model)):
            residual = model.residuals[row]
            expects = has_lead(residual)
            residual = residual if expects else _explicit(model, residual, symbol(name))
            safe, guards = _guarded(model, residual, name)
            reads = {model.position.get(x.name) for x in symbols([residual])}
            if guards or any(each.column in reads for each in found):
                marker = Evaluator([_guarded(model, residual, name, constant(math.nan))[0]])
                found.append(Reported(row, model.position[name], safe, guards, marker, expects))
        _found[model] = found
    return _found[model]


def lags_of(state: Array, values: Array) -> Array:
    return np.concatenate([state[..., None, :], values[..., :-1, :]], axis=-2)


def mark_undefined(model: Model, state: Array, values: Array, shocks: Array) -> None:
    """Put NaN into the consecutive periods `values`, as far as their own values show the need.

    Each array may have a first axis for several paths.
    """
    for each in reported(model):
        lags, shocks = lags_of(state, values), shocks[..., : values.shape[-2], :]
        if each.expects:
            missing = np.zeros(values.shape[:-1], bool)
            for x in symbols([each.residual]):
                if x.shift <= 0 and x.name in model.position:
                    missing |= np.isnan((lags if x.shift else values)[..., model.position[x.name]])
        else:
            missing = np.isnan(model.evaluate(each.marker, lags, values, None, shocks)[..., 0])
        values[missing, each.column] = np.nan


def warn_of_undefined(model: Model, counts: NDArray[np.int64], periods: int) -> None:
    """`counts` has the periods in which each declared variable is NaN."""
    names = [f"{x} in {k:,}" for x, k in zip(model.variables, counts, strict=False) if k]
    if names:
        message = (
            f"some variables that are only reported are undefined, and NaN there: {listed(names)} "
            f"of {periods:,} periods. No other variable depends on them"
        )
        warnings.warn(message, SepWarning, stacklevel=3)


def idle(model: Model) -> dict[int, int]:
    """The reported variables that are a smooth formula, by their equations' rows.

    Each comes before those that it is computed from.
    """
    found: dict[int, int] = {}
    needed: set[str] = set()
    for row, name in _feeding_nothing(model):
        residual, own = model.residuals[row], symbol(name)
        is_formula = gradients([residual], {own})[0].get(own, own).is_constant
        if name not in needed and is_formula and all(x.op != "switch" for x in walk([residual])):
            found[row] = model.position[name]
        else:
            needed |= {x.name for x in symbols([residual])}
    return found


def _feeding_nothing(model: Model) -> list[tuple[int, str]]:
    """Equations, each with a variable that only it and those before it in the list hold."""
    held = dict(enumerate(symbols([residual]) for residual in model.residuals))
    uses = Counter(x.name for row in held.values() for x in row)
    led = {x.name for row in held.values() for x in row if x.shift > 0}
    found: list[tuple[int, str]] = []
    for _ in model.unknowns:
        before = len(found)
        for row, nodes in list(held.items()):
            own = [x for x in nodes if uses[x.name] == 1 and x.name in model.position]
            if len(own) == 1 and not own[0].shift and own[0].name not in led:
                found.append((row, own[0].name))
                uses.subtract(x.name for x in held.pop(row))
        if len(found) == before:
            break
    return found


def _explicit(model: Model, residual: Expr, x: Expr) -> Expr:
    """exp(x) = a as x = log(a). Any other equation that has no solution for x is a failure."""
    node, value, is_log = residual, ZERO, False
    while node is not x:
        holds = [x in walk([arg]) for arg in node.args]
        if sum(holds) != 1:
            return residual
        first, other = holds[0], node.args[-1 if holds[0] else 0]
        inverses = {
            "add": value - other,
            "sub": value + other if first else other - value,
            "neg": -value,
            "mul": value / other,
            "div": value * other if first else other / value,
            "exp": apply("log", value),
        }
        if node.op not in inverses:
            return residual
        is_log |= node.op == "exp"
        node, value = node.args[holds.index(True)], inverses[node.op]
    level, root = model.evaluate([x, value])
    return x - value if is_log and math.isclose(level, root, abs_tol=1e-9) else residual


def _guarded(
    model: Model, residual: Expr, name: str, outside: Expr | None = None
) -> tuple[Expr, frozenset[Expr]]:
    """With a harmless number, or with `outside`, for each argument outside its domain."""
    nodes = [node for node in walk([residual]) if _margin(node, node.args) is not None]
    margins = [_margin(node, node.args) or ZERO for node in nodes]
    at_rest = dict(zip(nodes, model.evaluate(margins).tolist(), strict=True))
    guards: set[Expr] = set()

    def unless_below(limit: float, margin: Expr, argument: Expr, instead: Expr | float) -> Expr:
        gap = 3.0 * (limit - margin)  # which no switch of the model's own has
        guards.add(gap)
        return switch(gap, instead, argument)

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if not at_rest.get(node, 0) > 0 or (margin := _margin(node, args)) is None:
            return None
        size, harmless = at_rest[node], outside or (2.0 if node.op == "acosh" else 0.5)
        place = int(node.op == "div")
        if symbol(name) in symbols(args[place : place + 1]):
            return None
        if _is_zero_at_zero(node, args):
            zero = unless_below(-_SURELY_NEGATIVE * size, margin, ZERO, outside or ZERO)
            argument = unless_below(_ZERO / 10 * size, margin, args[0], zero)
        else:
            squared = node.op == "div" or (node.op == "pow" and args[1].value % 1 == 0)
            argument = unless_below(_ZERO ** (1 + squared) * size, margin, args[place], harmless)
        return apply(node.op, *args[:place], argument, *args[place + 1 :])

    return rewrite([residual], rule)[0], frozenset(guards)


def _margin(node: Expr, args: Sequence[Expr]) -> Expr | None:
    """What is positive inside the operation's domain; None if that is everywhere."""
    x = args[int(node.op == "div")] if args else ZERO
    if x.is_constant:
        return None
    if node.op == "div" or (node.op == "pow" and args[1].value % 1 == 0):
        return x * x if node.op == "div" or args[1].value < 0 else None
    if node.op in ("asin", "acos", "atanh"):
        return 1 - x * x
    return x - 1 if node.op == "acosh" else x if node.op in ("log", "sqrt", "pow") else None


def _is_zero_at_zero(node: Expr, args: Sequence[Expr]) -> bool:
    return node.op == "sqrt" or (node.op == "pow" and args[1].value > 0)
