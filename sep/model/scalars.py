"""Expressions outside the model block, which stand for numbers."""

import math
import re
import sys
from collections.abc import Callable, Iterable
from statistics import NormalDist

from sep.errors import ModelError
from sep.model import formula
from sep.model.expression import Expr, constant
from sep.model.modfile import ModFile, needed
from sep.model.spelling import suggestion
from sep.model.syntax import Node, parse
from sep.model.text import Span

_MATLAB_CONSTANTS = {"pi": math.pi, "eps": sys.float_info.epsilon, "true": 1.0, "false": 0.0}
_MATLAB_FUNCTIONS: dict[str, Callable[..., float]] = {
    "floor": math.floor,
    "ceil": math.ceil,
    "fix": math.trunc,
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "mod": lambda a, b: a % b if b else a,
    "rem": math.fmod,
    "power": math.pow,
    "real": lambda x: x,
    "log2": math.log2,
    "log1p": math.log1p,
    "expm1": math.expm1,
    "gamma": math.gamma,
    "gammaln": math.lgamma,
    "factorial": lambda x: math.gamma(x + 1),
    "norminv": lambda p, mean=0, deviation=1: NormalDist(mean, deviation).inv_cdf(p),
}
_MATLAB_ONLY = re.compile(r"[A-Za-z_)]\.[A-Za-z_]|['\"\[{@:]")


class NumberScope:
    """Names stand for the values that `lookup` gives; it returns None for an unknown name."""

    def __init__(self, file: ModFile, lookup: Callable[[str], float | ModelError | None]) -> None:
        self._file = file
        self._lookup = lookup

    def value(self, node: Node, span: Span) -> float:
        return formula.build(node, span, self).value

    def attempt(self, span: Span) -> float | ModelError:
        """The value of an expression, or why it has none. A slip of syntax is raised at once."""
        if _MATLAB_ONLY.search(span.text):
            return span.error("this is MATLAB code, which is not run; write the value itself")
        node = parse(span)
        try:
            return self.value(node, span)
        except ModelError as error:
            return error

    def knows(self, name: str) -> bool:
        return False

    def name(self, node: Node, span: Span) -> Expr:
        name = node.text
        self._file.looked_up.add(name)
        found = self._lookup(name)
        if found is None and name not in self._file.symbols:
            found = _MATLAB_CONSTANTS.get(name)
        if found is None:
            raise span.error(self._why_unknown(name), node.at)
        return constant(needed(found))

    def _why_unknown(self, name: str) -> str:
        if name in self._file.symbols:
            return f"'{name}' has no value yet{_misspelt(self._file, name)}"
        known = [*self._file.symbols, *self._file.workspace]
        return f"'{name}' is not declared, and has no value{suggestion(name, known)}"

    def call(self, node: Node, span: Span) -> Expr:
        name = node.text
        given = [self.value(x, span) for x in formula.arguments(node, span, len(node.args) - 2)]
        vector = self._file.vectors.get(name, [])
        if len(given) == 1 and given[0].is_integer() and 1 <= given[0] <= len(vector):
            return constant(vector[int(given[0]) - 1])
        if name in self._file.symbols and name not in _MATLAB_FUNCTIONS:
            raise span.error(f"'{name}' takes no lead or lag outside the model", node.at)
        if name not in _MATLAB_FUNCTIONS:
            hint = suggestion(name, [*formula.FUNCTIONS, *_MATLAB_FUNCTIONS])
            raise span.error(f"'{name}' is not a function that we can run{hint}", node.at)
        try:
            return constant(_MATLAB_FUNCTIONS[name](*given))
        except (TypeError, ValueError, ArithmeticError):
            raise span.error(f"{name} has no value for these arguments", node.at) from None


def unassigned(file: ModFile, name: str) -> ModelError:
    """The error for a parameter that is needed and never got a value."""
    hint = _misspelt(file, name) or f"; assign it in the file, or pass --set {name}=VALUE"
    return ModelError(f"the parameter '{name}' has no value{hint}", file.symbols[name].location)


def _misspelt(file: ModFile, name: str) -> str:
    if name in file.helpers:
        return f"; line {file.helpers[name].line} assigns it before it is declared"
    for helper in _unused_helpers(file):
        if suggestion(helper, [name]):
            return f"; line {file.helpers[helper].line} assigns '{helper}', which is not declared"
    return ""


def _unused_helpers(file: ModFile) -> Iterable[str]:
    return [name for name in file.helpers if name not in file.looked_up][:1000]


def assignment(span: Span) -> tuple[str, Span] | None:
    """The two sides of `NAME = ...`."""
    match = re.match(r"\s*([A-Za-z_][A-Za-z0-9_]*)\s*=(?!=)", span.text)
    return (match[1], span.part(match.end())) if match else None


def finite(value: float, what: str, span: Span) -> float | ModelError:
    return value if math.isfinite(value) else span.error(f"{what} is {value}".replace("nan", "NaN"))
