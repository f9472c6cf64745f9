"""Values that record operations: the graph that holds equations, and that the kernel compiles.

Equal expressions are the same object, so common subexpressions are shared and `is` compares them.
Constants fold at once. Nothing else is rearranged, so an equation keeps the domain it was written
with. Every walk is a loop, as a long sum is deeper than Python's stack.
"""

from __future__ import annotations

import hashlib
import math
import struct
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def _special(name: str) -> Callable[..., Any]:
    def call(x: Any) -> Any:
        from scipy import special  # slow to import, and seldom needed

        return getattr(special, name)(x)

    return call


def _switch(gap: Any, first: Any, second: Any) -> Any:
    return np.where(gap >= 0, first, np.where(gap < 0, second, np.nan))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
}
"""The smooth functions of one argument, under their names in C."""

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "switch": _switch,
    # For the kernel's own bookkeeping; they have no derivative. A model's go through `switch`.
    "magnitude": np.abs,
    "larger": np.maximum,
    "smaller": np.minimum,
    **FUNCTIONS,
}


class Expr:
    """A node: a "constant" (`value`), a "symbol" (`name`, `shift`), or an operation on `args`."""

    __slots__ = ("__weakref__", "args", "name", "op", "rank", "shift", "value")
    __array_priority__ = 100  # a NumPy scalar on the left defers to our operators

    op: str
    args: tuple[Expr, ...]
    value: float
    name: str
    shift: int
    rank: int
    """A hash of the structure that is the same in every process; it orders a + b and b + a."""

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __repr__(self) -> str:
        if self.op == "symbol":
            return f"{self.name}({self.shift:+})" if self.shift else self.name
        return repr(self.value) if self.is_constant else f"<{self.op}>"


Operand = Expr | float

_known: WeakValueDictionary[object, Expr] = WeakValueDictionary()
_lock = threading.RLock()
_OP_RANKS = {op: zlib.crc32(op.encode()) for op in OPERATIONS}


def _new(
    key: object,
    op: str,
    rank: int,
    args: tuple[Expr, ...] = (),
    value: float = math.nan,
    name: str = "",
    shift: int = 0,
) -> Expr:
    node = Expr()
    node.op, node.args, node.rank = op, args, rank
    node.value, node.name, node.shift = value, name, shift
    with _lock:  # two threads that make the same node must get the same object
        return _known.setdefault(key, node)


def constant(value: float) -> Expr:
    value = float(value) + 0.0  # one zero
    key = struct.pack("d", value)
    return _known.get(key) or _new(key, "constant", zlib.crc32(key), value=value)


def symbol(name: str, shift: int = 0) -> Expr:
    """A named value, `shift` periods ahead."""
    return _known.get((name, shift)) or _new(
        (name, shift), "symbol", zlib.crc32(f"{name}({shift})".encode()), name=name, shift=shift
    )


ZERO, ONE, MINUS_ONE = constant(0), constant(1), constant(-1)


def apply(op: str, *operands: Operand) -> Expr:
    """The operation `op`, one of `OPERATIONS`, on its operands."""
    args = tuple([x if isinstance(x, Expr) else constant(x) for x in operands])
    if args[0].op == "constant" and all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op](*(arg.value for arg in args)))
    simpler = _identity(op, args)
    if simpler is not None:
        return simpler
    if op in ("add", "mul") and args[0].rank > args[1].rank:
        args = args[::-1]
    # Ids, not nodes, so that the table keeps nothing alive; a node holds its own arguments.
    key = (op, *map(id, args), None)
    return _known.get(key) or _new(key, op, hash((_OP_RANKS[op], *[a.rank for a in args])), args)


def _identity(op: str, args: tuple[Expr, ...]) -> Expr | None:
    a, b = args[0], args[-1]
    if op == "mul":
        for factor, other in ((a, b), (b, a)):
            if factor is ZERO and not other.is_constant:
                return ZERO
            if factor is ONE or factor is MINUS_ONE:
                return other if factor is ONE else -other
    elif op == "add":
        return b if a is ZERO else a if b is ZERO else None
    elif op == "sub":
        return a if b is ZERO else -b if a is ZERO else None
    elif op == "div":
        return a if b is ONE or a is ZERO else None
    elif op == "neg":
        return a.args[0] if a.op == "neg" else None
    elif op == "pow":
        return a if b is ONE else ONE if b is ZERO else None
    elif op == "switch":
        if a.is_constant:
            return args[1] if a.value >= 0 else b if a.value < 0 else a
        return b if args[1] is b else None
    return None


def switch(gap: Operand, first: Operand, second: Operand) -> Expr:
    """`first` where `gap >= 0`, `second` where `gap < 0`. Every kink and jump is one of these."""
    return apply("switch", gap, first, second)


def total(terms: Iterable[Operand]) -> Expr:
    return sum(terms, ZERO)  # type: ignore[return-value]


def walk(
    roots: Iterable[Expr], arguments: Callable[[Expr], Sequence[Expr]] = attrgetter("args")
) -> list[Expr]:
    """Every node under the roots, once, and after its arguments."""
    done: dict[Expr, None] = {}
    stack: list[tuple[Any, Iterator[Expr]]] = [(None, iter(roots))]
    while stack:
        for arg in stack[-1][1]:
            if arg not in done:
                if arg.args:
                    stack.append((arg, iter(arguments(arg))))
                    break
                done[arg] = None
        else:
            done[stack.pop()[0]] = None
    return list(done)[:-1]


def symbols(roots: Iterable[Expr]) -> list[Expr]:
    return [node for node in walk(roots) if node.op == "symbol"]


def rewrite(
    roots: Sequence[Expr], rule: Callable[[Expr, tuple[Expr, ...]], Expr | None]
) -> list[Expr]:
    """Rebuild from the leaves up; `rule(node, new_args)` gives a replacement, or None."""
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        args = tuple([new[arg] for arg in node.args])
        new[node] = rule(node, args) or (node if args == node.args else apply(node.op, *args))
    return [new[root] for root in roots]


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    return rewrite(roots, lambda node, _: replacements.get(node))


def both_sides(roots: Sequence[Expr], gap: Expr) -> list[list[Expr]]:
    """The roots with each switch on this gap at its first branch, and at its second."""

    def side(branch: int) -> list[Expr]:
        return rewrite(
            roots, lambda x, args: args[branch] if x.op == "switch" and x.args[0] is gap else None
        )

    return [side(1), side(2)]


class Evaluator:
    """Evaluates expressions with NumPy, on numbers or on arrays that broadcast."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        self._roots = list(roots)
        self._nodes = walk(roots)

    def __call__(self, value_of: Callable[[Expr], Any]) -> list[Any]:
        """The value of each root, given that of each symbol; NaN outside a function's domain."""
        values: dict[Expr, Any] = {}
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if node.args:
                    values[node] = OPERATIONS[node.op](*[values[arg] for arg in node.args])
                else:
                    values[node] = node.value if node.is_constant else value_of(node)
        return [values[root] for root in self._roots]


def digest(roots: Sequence[Expr]) -> str:
    """A fingerprint of the expressions, the same in every process."""
    number = {node: index for index, node in enumerate(walk(roots))}
    listing = [(n.op, n.value, n.name, n.shift, [number[a] for a in n.args]) for n in number]
    return hashlib.sha256(repr((listing, [number[root] for root in roots])).encode()).hexdigest()
