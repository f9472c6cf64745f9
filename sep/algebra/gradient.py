"""First derivatives of recorded expressions, by the chain rule on their graph.

Working on the graph keeps each value shared between a residual and its derivatives.
"""

import math
from collections.abc import Callable, Container, Sequence

from sep.algebra.expression import ONE, ZERO, Expr, apply, switch, walk

Gradient = dict[Expr, Expr]

# The slope of y = f(x), from x and y.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "neg": lambda x, y: -ONE,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sqrt": lambda x, y: 0.5 * (1 / y),
    "cbrt": lambda x, y: 1 / (3 * y * y),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asinh": lambda x, y: 1 / apply("sqrt", x * x + 1),
    "acosh": lambda x, y: 1 / apply("sqrt", x * x - 1),
    "atanh": lambda x, y: 1 / (1 - x * x),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
    "erfc": lambda x, y: -2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
}


def gradients(
    roots: Sequence[Expr], unknowns: Container[Expr], through: Container[Expr] = ()
) -> list[Gradient]:
    """For each root, its non-zero derivatives by the symbols in `unknowns`.

    A switch has the derivative of its active branch. The chain rule is applied last to the nodes
    in `through`, which saves work where much depends on one value that depends on many unknowns.
    """
    found: dict[Expr, Gradient] = {}
    deferred: dict[Expr, Gradient] = {}
    kinked: set[Expr] = set()
    for node in walk(roots):
        if node.op == "switch" or not kinked.isdisjoint(node.args):
            kinked.add(node)
        inner = [found[arg] for arg in node.args]
        if not any(inner):
            found[node] = {node: ONE} if node in unknowns else {}
        elif node.op == "switch":
            _, first, second = inner
            found[node] = {
                x: switch(node.args[0], first.get(x, ZERO), second.get(x, ZERO))
                for x in first | second
            }
        elif is_root(node) and node.args[0] in kinked:
            # Where a bound holds the base at zero, an infinite slope would meet a zero one.
            base, slopes = node.args[0], _chain(node, inner)
            found[node] = {x: switch(-(base * base), ZERO, slope) for x, slope in slopes.items()}
        else:
            found[node] = _chain(node, inner)
        if node.args and node in through:
            deferred[node], found[node] = found[node], {node: ONE}
    return [_completed(found[root], deferred) for root in roots]


def is_root(node: Expr) -> bool:
    """Whether it is a fractional power: zero at zero, but steep there or undefined below."""
    if node.op == "pow":
        exponent = node.args[1]
        return not exponent.is_constant or (exponent.value > 0 and exponent.value % 1 != 0)
    return node.op in ("sqrt", "cbrt")


def _completed(gradient: Gradient, deferred: dict[Expr, Gradient]) -> Gradient:
    result = dict(gradient)
    for node in reversed(deferred):
        if node in result:
            outer = result.pop(node)
            for x, slope in deferred[node].items():
                result[x] = result.get(x, ZERO) + outer * slope
    return {x: slope for x, slope in result.items() if slope is not ZERO}


def _chain(node: Expr, inner: list[Gradient]) -> Gradient:
    result: Gradient = {}
    for position, gradient in enumerate(inner):
        if gradient:
            outer = _partial(node, position)
            for x, slope in gradient.items():
                result[x] = result.get(x, ZERO) + outer * slope
    return result


def _partial(node: Expr, position: int) -> Expr:
    a, b = node.args[0], node.args[-1]
    match node.op, position:
        case ("add", _) | ("sub", 0):
            return ONE
        case "sub", _:
            return -ONE
        case "mul", _:
            return node.args[1 - position]
        case "div", 0:
            return 1 / b
        case "div", _:
            return -(node * (1 / b))
        case "pow", 0:
            return b * a ** (b - 1)
        case "pow", _:
            return node * apply("log", a)
    return _SLOPES[node.op](a, node)
