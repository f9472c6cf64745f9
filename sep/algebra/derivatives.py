"""Sparse derivatives of any order at the steady state, by Taylor arithmetic on the graph.

Each node becomes a truncated polynomial that holds every distinct monomial once, so neither zeros
nor permutations are ever computed.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from sep.algebra.expression import OPERATIONS, ZERO, Evaluator, Expr, apply, symbol, walk
from sep.algebra.gradient import gradients

Polynomial = list[dict[tuple[int, ...], float]]
"""For each degree from 0, the coefficient of each monomial, named by its sorted columns."""


def taylor(roots: Sequence[Expr], point: Mapping[Expr, float], order: int) -> list[Polynomial]:
    """Each root's Taylor polynomial around `point`, whose symbols are the columns, in order.

    A switch keeps its branch at the point. What does not exist is NaN or infinite.
    """
    column = {node: i for i, node in enumerate(point)}
    found: dict[Expr, Polynomial] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.args:
                found[node] = _operation(node, [found[arg] for arg in node.args])
            elif node.is_constant:
                found[node] = _constant(node.value, order)
            else:
                found[node] = _constant(point[node], order)
                found[node][1][column[node],] = 1.0
    return [found[root] for root in roots]


def _constant(value: float, order: int) -> Polynomial:
    return [{(): value}, *({} for _ in range(order))]


def _operation(node: Expr, inner: list[Polynomial]) -> Polynomial:
    a, b = inner[0], inner[-1]
    match node.op:
        case "add":
            return _add([dict(part) for part in a], b, 1.0)
        case "sub":
            return _add([dict(part) for part in a], b, -1.0)
        case "neg":
            return _add(_constant(0.0, len(a) - 1), a, -1.0)
        case "mul":
            return _multiply(a, b)
        case "div":
            return _multiply(a, _power(b, -1.0))
        case "pow" if node.args[1].is_constant:
            return _power(a, node.args[1].value)
        case "pow":
            return _function("exp", _multiply(b, _function("log", a)))
        case "switch":
            return inner[1] if a[0][()] >= 0 else b
    return _function(node.op, a)


def _add(total: Polynomial, other: Polynomial, factor: float) -> Polynomial:
    """Add `factor` times `other` to `total`, in place."""
    for into, part in zip(total, other, strict=True):
        for monomial, value in part.items():
            into[monomial] = into.get(monomial, 0.0) + factor * value
    return total


def _multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    product: Polynomial = [{} for _ in a]
    for i, left in enumerate(a):
        for into, right in zip(product[i:], b, strict=False):
            for first, x in left.items():
                for second, y in right.items():
                    monomial = tuple(sorted(first + second))
                    into[monomial] = into.get(monomial, 0.0) + x * y
    return product


def _power(base: Polynomial, exponent: float) -> Polynomial:
    series, binomial = [], 1.0
    for k in range(len(base)):
        # A whole power's series ends, even where the base is zero.
        series.append(binomial and binomial * float(np.power(base[0][()], exponent - k)))
        binomial *= (exponent - k) / (k + 1)
    return _compose(series, base)


def _function(name: str, inner: Polynomial) -> Polynomial:
    at = inner[0][()]
    values = [OPERATIONS[name](at), *_slopes(name, len(inner) - 1)(lambda _: at)]
    return _compose([float(value) / math.factorial(k) for k, value in enumerate(values)], inner)


@cache
def _slopes(name: str, order: int) -> Evaluator:
    """The derivatives, from the first to `order`, of a function of one argument."""
    x = symbol("x")
    derivatives = [apply(name, x)]
    for _ in range(order):
        derivatives.append(gradients(derivatives[-1:], {x})[0].get(x, ZERO))
    return Evaluator(derivatives[1:])


def _compose(series: list[float], inner: Polynomial) -> Polynomial:
    """The sum of `series[k]` times the k-th power of `inner` less its constant."""
    total = _constant(series[0], len(inner) - 1)
    power = deviation = [{}, *inner[1:]]
    for k, coefficient in enumerate(series[1:]):
        if k:
            power = _multiply(power, deviation)
        if coefficient:
            _add(total, power, coefficient)
    return total
