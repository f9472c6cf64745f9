"""From a parsed expression to an Expr: Dynare's operators and functions."""

import math
import operator
from collections.abc import Callable
from statistics import NormalDist
from typing import Protocol

from sep.algebra.expression import FUNCTIONS as SMOOTH
from sep.algebra.expression import Expr, apply, constant, switch
from sep.modfile import limits
from sep.modfile.grammar.syntax import Node, number
from sep.modfile.grammar.text import Span


def larger(a: Expr, b: Expr) -> Expr:
    # A constant goes first, so that a value exactly at its limit counts as bound.
    a, b = (b, a) if b.is_constant else (a, b)
    return a if a is b else switch(a - b, a, b)


def smaller(a: Expr, b: Expr) -> Expr:
    a, b = (b, a) if b.is_constant else (a, b)
    return a if a is b else switch(b - a, a, b)


def _equal(a: Expr, b: Expr) -> Expr:
    return switch(a - b, switch(b - a, 1, 0), 0)


def _true(a: Expr) -> Expr:
    return 1 - _equal(a, constant(0))


def _normcdf(x: Expr, mean: Expr | float = 0, deviation: Expr | float = 1) -> Expr:
    return 0.5 * apply("erfc", (mean - x) / (deviation * math.sqrt(2)))


def _normpdf(x: Expr, mean: Expr | float = 0, deviation: Expr | float = 1) -> Expr:
    z = (x - mean) / deviation
    return apply("exp", -0.5 * (z * z)) / (deviation * math.sqrt(math.tau))


def _norminv(p: Expr, mean: Expr | float = 0, deviation: Expr | float = 1) -> Expr:
    """By Newton's method on the log of the odds, whose fourth step is exact to rounding."""
    if p.is_constant and 0 < p.value < 1:
        return mean + deviation * constant(NormalDist().inv_cdf(p.value))
    odds = apply("log", p / (1 - p))
    z = odds / (6.48 + odds * odds / 4) ** 0.25
    for _ in range(4):
        below, above = _normcdf(z), _normcdf(-z)
        z -= (apply("log", below / above) - odds) * below * above / _normpdf(z)
    return mean + deviation * z


def _smooth(name: str) -> Callable[[Expr], Expr]:
    return lambda x: apply(name, x)


_OPERATORS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    ">=": lambda a, b: switch(a - b, 1, 0),
    "<=": lambda a, b: switch(b - a, 1, 0),
    "<": lambda a, b: switch(a - b, 0, 1),
    ">": lambda a, b: switch(b - a, 0, 1),
    "==": _equal,
    "!=": lambda a, b: 1 - _equal(a, b),
    "~=": lambda a, b: 1 - _equal(a, b),
    **dict.fromkeys(("&", "&&"), lambda a, b: _true(a) * _true(b)),
    **dict.fromkeys(("|", "||"), lambda a, b: _true(_true(a) + _true(b))),
}

FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: _smooth(name) for name in SMOOTH},
    "ln": _smooth("log"),
    "log10": lambda x: apply("log", x) / math.log(10),
    "abs": lambda x: switch(x, x, -x),
    "sign": lambda x: switch(x, switch(-x, 0, 1), -1),
    "max": larger,
    "min": smaller,
    "normcdf": _normcdf,
    "normpdf": _normpdf,
    "norminv": _norminv,
    "logncdf": lambda x, *law: _normcdf(apply("log", x), *law),
    "lognpdf": lambda x, *law: _normpdf(apply("log", x), *law) / x,
    "logninv": lambda p, *law: apply("exp", _norminv(p, *law)),
}
_ARGUMENTS = {"max": (2,), "min": (2,)} | {
    law + kind: (1, 3) for law in ("norm", "logn") for kind in ("cdf", "pdf", "inv")
}
CONSTANTS = {"inf": math.inf, "nan": math.nan}


class Scope(Protocol):
    """What the names in an expression stand for."""

    def knows(self, name: str) -> bool:
        """Whether the name is the file's own, and so hides a function of that name."""

    def name(self, node: Node, span: Span) -> Expr: ...

    def call(self, node: Node, span: Span) -> Expr:
        """A name with parentheses that is not one of `FUNCTIONS`."""


def build(node: Node, span: Span, scope: Scope) -> Expr:
    if node.kind == "number":
        return constant(number(node))
    if node.kind == "name":
        known = CONSTANTS.get(node.text.lower())
        return scope.name(node, span) if known is None else constant(known)
    if node.kind == "signed":
        value = build(node.args[1], span, scope)
        return value if node.text == "+" else -value if node.text == "-" else 1 - _true(value)
    if node.kind == "chain":
        return _chain(node, span, scope)
    if node.kind != "call":
        raise span.error("expected an expression", node.at)
    name = node.text.lower()
    if name not in FUNCTIONS or scope.knows(node.text):
        return scope.call(node, span)
    given = arguments(node, span, *_ARGUMENTS.get(name, (1,)))
    return FUNCTIONS[name](*[build(argument, span, scope) for argument in given])


def _chain(node: Node, span: Span, scope: Scope) -> Expr:
    if node.args[1] == "^" and len(node.args) > 3:
        raise span.error("a^b^c is ambiguous; add parentheses", node.args[3].start_pos)
    result = build(node.args[0], span, scope)
    for sign, operand in zip(node.args[1::2], node.args[2::2], strict=True):
        result = _OPERATORS[sign.lstrip(".")](result, build(operand, span, scope))
    return result


def arguments(call: Node, span: Span, *counts: int) -> tuple[Node, ...]:
    """The arguments of a call, which must be as many as one of `counts`."""
    if call.args[-1] is not None:
        raise span.error("unexpected '('; is an operator missing?", call.args[-1].at - 1)
    if len(call.args) - 2 not in counts:
        wanted = " or ".join(map(str, counts))
        plural = "" if counts == (1,) else "s"
        raise span.error(f"{call.text} takes {wanted} argument{plural}", call.at)
    return call.args[1:-1]


def shift(node: Node, span: Span, name: str) -> int:
    """The lead or lag that is written after `name`."""
    sign, inner = 1, node
    while inner.kind == "signed" and inner.text in "+-":
        sign, inner = -sign if inner.text == "-" else sign, inner.args[1]
    if inner.kind != "number" or not number(inner).is_integer():
        message = f"the lead or lag of '{name}' must be a whole number; is an operator missing?"
        raise span.error(message, node.at)
    if number(inner) > limits.SHIFT:
        raise span.error(f"a lead or lag is limited to {limits.SHIFT:,} periods", node.at)
    return sign * int(number(inner))
