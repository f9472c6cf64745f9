"""A model's numbers as data, so that one kernel serves all values of its parameters."""

import math
from collections.abc import Container, Sequence

import numpy as np

from sep.algebra.expression import MINUS_ONE, ONE, ZERO, Array, Expr, apply, symbol, walk

CONSTANT = "@constant"


def as_data(roots: Sequence[Expr], as_written: Container[Expr]) -> tuple[list[Expr], Array]:
    """The roots with a symbol in place of each use of a number, and those numbers.

    The new roots are the same for graphs that differ only in their numbers. Zero and one stay, as
    they shape a graph, and so do the numbers in the nodes `as_written`. An exponent is followed by
    that power of -1, which `lowering` needs for a negative base.
    """
    numbers: list[float] = []
    new: dict[Expr, Expr] = {}
    for node, args in _in_order_of_shape(roots).items():
        op, operands = node.op, []
        for place, arg in enumerate(args):
            if not _is_data(arg) or node in as_written:
                operands.append(new[arg])
                continue
            divides = op == "div" and place == 1
            op = "mul" if divides else op
            operands.append(symbol(CONSTANT, len(numbers)))
            numbers.append(1 / arg.value if divides else arg.value)
            if op == "pow" and place == 1:
                numbers.append((-1.0) ** arg.value if arg.value.is_integer() else math.nan)
        new[node] = apply(op, *operands) if args else node
    return [new[root] for root in roots], np.array(numbers)


def _is_data(node: Expr) -> bool:
    return node.is_constant and node not in (ZERO, ONE, MINUS_ONE)


def _in_order_of_shape(roots: Sequence[Expr]) -> dict[Expr, Sequence[Expr]]:
    """Each node after its arguments. A sum's own order of them depends on its numbers."""
    shapes: dict[Expr, int] = {}
    arguments: dict[Expr, Sequence[Expr]] = {}
    for node in walk(roots):
        commutes = node.op in ("add", "mul")
        args = arguments[node] = (
            sorted(node.args, key=shapes.__getitem__) if commutes else node.args
        )
        if args:
            shapes[node] = hash((*node.op.encode(), *[shapes[arg] for arg in args]))
        else:
            shapes[node] = 0 if _is_data(node) else node.rank
    return {node: arguments[node] for node in walk(roots, arguments.__getitem__)}
