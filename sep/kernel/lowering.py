"""Cheaper operations for the same values: shared reciprocals, and powers without `pow`."""

import math
from collections.abc import Sequence

from sep.algebra.expression import (
    ONE,
    Expr,
    apply,
    constant,
    rewrite,
    switch,
    symbol,
    symbols,
    walk,
)

LARGEST_MULTIPLIED_POWER = 256


def lower(roots: Sequence[Expr]) -> list[Expr]:
    exponents: dict[Expr, set[float]] = {}
    for node in walk(roots):
        if node.op == "pow" and node.args[1].is_constant:
            exponents.setdefault(node.args[0], set()).add(node.args[1].value)

    def cheaper(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op == "div":
            return _product(args[0], 1 / args[1])
        if node.op == "mul":
            return _product(*args)
        if node.op == "pow" and node.args[1].is_constant:
            return _power(args[0], args[1].value, exponents[node.args[0]])
        if node.op == "pow" and _is_shared(args[1]):
            return _power_by_data(*args)
        if node.op == "pow" and _is_shared(args[0]):  # of a positive number, as in 2^x
            return apply("exp", args[1] * apply("log", args[0]))
        if node.op == "pow" and args[0].is_constant and 0 < args[0].value != 1:
            return apply("exp", args[1] * math.log(args[0].value))
        return None

    return rewrite(roots, cheaper)


def _product(a: Expr, b: Expr) -> Expr:
    """The chain rule multiplies by one constant after another; one is enough."""
    factor, other = (a, b) if a.is_constant else (b, a)
    if factor.is_constant and other.op == "mul":
        for inner, rest in (other.args, other.args[::-1]):
            if inner.is_constant and 1e-200 < abs(factor.value * inner.value) < 1e200:
                return (factor * inner) * rest
    return a * b


def _power(base: Expr, exponent: float, others: set[float]) -> Expr:
    """`others` are all exponents of this base: a power and its derivative share one `exp`."""
    if not abs(exponent) <= LARGEST_MULTIPLIED_POWER:
        return base**exponent
    halves = round(2 * exponent)
    if halves == 2 * exponent:
        return _half_integer_power(base, halves)
    if abs(halves - 2 * exponent) < 1e-15 * abs(halves):
        # Off by rounding only, as 1.2/0.2 is. The true power is still undefined below zero.
        return switch(base, _half_integer_power(base, halves), constant(math.nan))
    if exponent > 1 and exponent - 1 in others:
        return base * _power(base, exponent - 1, others)
    for above in sorted(others):
        if above < 1 and above - 1 == exponent:
            shared = _power(base, above, others) * (1 / base)
            return switch(-apply("magnitude", base), math.inf, shared)
    return apply("exp", exponent * apply("log", base))


def _is_shared(node: Expr) -> bool:
    return not node.is_constant and all(x.name == "*shared" for x in symbols([node]))


def _power_by_data(base: Expr, exponent: Expr) -> Expr:
    """A power and its derivative, whose exponent is one less, share one `exp`."""
    size = apply("magnitude", base)
    if exponent.op == "symbol":
        of_minus_one = symbol(exponent.name, exponent.shift + 1)
        return switch(base, 1, of_minus_one) * apply("exp", exponent * apply("log", size))
    (own,) = symbols([exponent])
    assert exponent is own - 1
    return switch(-size, switch(exponent, 0, math.inf), _power_by_data(base, own) * (1 / base))


def _half_integer_power(base: Expr, halves: int) -> Expr:
    result = apply("sqrt", base) if halves % 2 else ONE
    if halves < 0:
        base, result = 1 / base, 1 / result
    whole = abs(halves) // 2
    while whole:
        if whole % 2:
            result *= base
        base, whole = base * base, whole // 2
    return result
