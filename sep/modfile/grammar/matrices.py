"""MATLAB's arithmetic on real matrices, for helpers that feed parameters or the shocks block.

It is a calculator: literals, ranges, indices, operators and the functions below, and no more.
"""

import math
import re
import sys
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.algebra import expression
from sep.errors import suggestion
from sep.modfile import limits
from sep.modfile.grammar.syntax import Node, number, parse
from sep.modfile.grammar.text import Span

Matrix = NDArray[np.float64]

CONSTANTS = {"pi": math.pi, "eps": sys.float_info.epsilon, "true": 1.0, "false": 0.0}
_TOKEN = re.compile(r"[][()]|\s+")


def _shape(*sizes: Matrix) -> tuple[int, int]:
    wanted = [int(size) for size in np.concatenate([size.ravel() for size in sizes])]
    rows, columns = wanted * 2 if len(wanted) == 1 else wanted
    _allow(rows * columns)
    return rows, columns


def _allow(entries: float) -> None:
    if not entries <= limits.MATRIX_ENTRIES:
        raise ValueError("too large")


def _along(function: Callable[..., Any], **options: Any) -> Callable[[Matrix], Matrix]:
    """A function that runs down the columns, or along a single row."""
    return lambda x: function(x, axis=int(x.shape[0] == 1), **options)


def _diagonal(x: Matrix) -> Matrix:
    if min(x.shape) > 1:
        return np.diag(x)[:, None]
    _allow(x.size**2)
    return np.diag(x.ravel())


def _extreme(pairwise: np.ufunc) -> Callable[..., Matrix]:
    def call(x: Matrix, other: Matrix | None = None) -> Matrix:
        if other is None:
            return _along(pairwise.reduce, keepdims=True)(x)
        return _pairwise(pairwise)(x, other)

    return call


def _pairwise(function: Callable[..., Any]) -> Callable[[Matrix, Matrix], Matrix]:
    def call(a: Matrix, b: Matrix) -> Matrix:
        _allow(math.prod(np.broadcast_shapes(a.shape, b.shape)))
        return function(a, b)

    return call


def _of_one(function: Callable[..., Any]) -> Callable[[Matrix], Matrix]:
    """NumPy would take a second argument as the place for the result."""
    return lambda x: function(x)


def _scalar(function: Callable[..., float]) -> Callable[..., float]:
    return lambda *arguments: function(*[x.item() for x in arguments])


def _tiled(x: Matrix, *sizes: Matrix) -> Matrix:
    _allow(x.size * math.prod(_shape(*sizes)))
    return np.tile(x, _shape(*sizes))


_SAME_IN_NUMPY = "abs sign floor ceil real log10 log2 log1p expm1 transpose"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_one(function) for name, function in expression.FUNCTIONS.items()},
    **{name: _of_one(getattr(np, name)) for name in _SAME_IN_NUMPY.split()},
    "fix": _of_one(np.trunc),
    "round": lambda x: np.copysign(np.floor(abs(x) + 0.5), x),
    "mod": _pairwise(lambda a, b: np.where(b == 0, a, np.mod(a, b))),
    "rem": _pairwise(np.fmod),
    "power": _pairwise(np.power),
    "max": _extreme(np.fmax),
    "min": _extreme(np.fmin),
    "gamma": _scalar(math.gamma),
    "gammaln": _scalar(math.lgamma),
    "factorial": _scalar(lambda x: math.gamma(x + 1)),
    "norminv": _scalar(lambda p, mean=0, deviation=1: NormalDist(mean, deviation).inv_cdf(p)),
    "zeros": lambda *sizes: np.zeros(_shape(*sizes)),
    "ones": lambda *sizes: np.ones(_shape(*sizes)),
    "eye": lambda *sizes: np.eye(*_shape(*sizes)),
    "linspace": lambda a, b, n: np.linspace(a.item(), b.item(), _shape(n, np.ones(1))[0]),
    "repmat": _tiled,
    "diag": _diagonal,
    "inv": lambda x: np.linalg.inv(x),
    "chol": lambda x: np.linalg.cholesky(x.T).T,
    "sum": _along(np.sum, keepdims=True),
    "prod": _along(np.prod, keepdims=True),
    "mean": _along(np.mean, keepdims=True),
    "cumsum": _along(np.cumsum),
    "cumprod": _along(np.cumprod),
    "length": lambda x: max(x.shape) if x.size else 0,
    "numel": lambda x: x.size,
}


def _times(a: Matrix, b: Matrix) -> Matrix:
    if 1 in (a.size, b.size):
        return a * b
    _allow(a.shape[0] * b.shape[1])
    return a @ b


def _raised(a: Matrix, b: Matrix) -> Matrix:
    if a.size == b.size == 1:
        return a**b
    if not (b.item().is_integer() and abs(b.item()) < 1e6):
        raise ValueError("not a whole power")
    return np.linalg.matrix_power(a, int(b.item()))


_OPERATORS: dict[str, Callable[[Matrix, Matrix], Any]] = {
    "+": _pairwise(np.add),
    "-": _pairwise(np.subtract),
    ".*": _pairwise(np.multiply),
    "./": _pairwise(np.divide),
    ".^": _pairwise(np.power),
    "*": _times,
    "/": lambda a, b: a / b if b.size == 1 else np.linalg.solve(b.T, a.T).T,
    "\\": lambda a, b: b / a if a.size == 1 else np.linalg.solve(a, b),
    "^": _raised,
}


def separated(text: str) -> str:
    """With ',' and ';' for the spaces and line ends that separate entries inside brackets."""
    brackets: list[str] = []

    def replacement(match: re.Match[str]) -> str:
        token, start, end = match[0], match.start(), match.end()
        if token in ("[", "("):
            brackets.append(token)
        elif token in ("]", ")"):
            del brackets[-1:]
        elif brackets[-1:] == ["["]:
            ends = re.match(r"[\w.)\]']", text[start - 1])
            starts = re.match(r"[\w(\[]|\.\d|[-+]\S", text[end : end + 2])
            return (";" if "\n" in token else "," if ends and starts else " ").ljust(len(token))
        return token

    return _TOKEN.sub(replacement, text)


class Calculator:
    def __init__(
        self, matrices: Mapping[str, Matrix], scalar: Callable[[Node, Span], float]
    ) -> None:
        """`scalar` gives the value of a name that is not one of `matrices`."""
        self._matrices, self._scalar = matrices, scalar
        self._work = 0

    def evaluate(self, span: Span) -> Matrix:
        span = Span(separated(span.text), span.start, span.source)
        return self.value(parse(span, language="matlab"), span)

    def value(self, node: Node, span: Span) -> Matrix:
        """The value of a node, which may also be from the model's grammar."""
        try:
            with np.errstate(all="ignore"):
                result = np.atleast_2d(np.asarray(self._compute(node, span), float))
            self._spend(result)
        except (ValueError, TypeError, IndexError, KeyError, ArithmeticError):
            raise span.error("this MATLAB expression cannot be computed here", node.at) from None
        return result

    def _spend(self, result: Matrix) -> None:
        self._work += result.size
        _allow(max(result.size, self._work / 100))

    def _compute(self, node: Node, span: Span) -> Any:
        args = node.args
        match node.kind:
            case "number":
                return number(node)
            case "name":
                known = self._matrices.get(node.text)
                return self._scalar(node, span) if known is None else known
            case "signed":
                return {"+": 1, "-": -1}[node.text] * self.value(args[1], span)
            case "transposed":
                return self.value(args[0], span).T
            case "chain":
                result = self.value(args[0], span)
                for sign, operand in zip(args[1::2], args[2::2], strict=True):
                    result = _OPERATORS[sign](result, self.value(operand, span))
                    self._spend(result)
                return result
            case "range":
                first, *step, last = [self.value(x, span).item() for x in args if x]
                steps = (last - first) / (step or [1])[0]
                _allow(steps)
                return first + (step or [1])[0] * np.arange(math.floor(max(steps, -1) + 1e-10) + 1)
            case "matrix":
                rows = [np.hstack([self.value(x, span) for x in row.args]) for row in args]
                return np.vstack(rows) if rows else np.zeros((0, 0))
        return self._apply(node, span)

    def _apply(self, node: Node, span: Span) -> Any:
        name, given = node.text, [argument for argument in node.args[1:] if argument]
        if name in self._matrices:
            matrix = self._matrices[name]
            picked = matrix[self.places(matrix, given, span)]
            is_row = len(given) == 1 and len(matrix) == 1 and given[0].kind != "everything"
            return picked.T if is_row else picked
        if name not in FUNCTIONS:
            hint = suggestion(name, FUNCTIONS)
            raise span.error(f"'{name}' is not a function that sep can run{hint}", node.at)
        return FUNCTIONS[name](*[self.value(argument, span) for argument in given])

    def places(self, matrix: Matrix, indices: list[Node], span: Span) -> tuple[Any, ...]:
        """NumPy's index for MATLAB's."""
        if len(indices) == 1:
            flat = self._positions(indices[0], matrix.size, span)
            return np.unravel_index(flat[:, None], matrix.shape, order="F")
        pairs = zip(indices, matrix.shape, strict=True)
        rows, columns = [self._positions(index, size, span) for index, size in pairs]
        _allow(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _positions(self, index: Node, size: int, span: Span) -> NDArray[np.intp]:
        if index.kind == "everything":
            return np.arange(size)
        outer, self._matrices = self._matrices, {**self._matrices, "end": np.full((1, 1), size)}
        try:
            found = self.value(index, span)
        finally:
            self._matrices = outer
        if min(found.shape) > 1 or np.any((found < 1) | (found > size) | (found % 1 != 0)):
            raise IndexError
        return found.ravel().astype(np.intp) - 1
