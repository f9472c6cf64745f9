"""Expressions outside the model block, which stand for numbers."""

import math
import re
from collections.abc import Callable

from sep.algebra.expression import Expr, constant
from sep.errors import ModelError, lines, listed, suggestion
from sep.modfile.contents import ModFile, needed
from sep.modfile.grammar import formula, matrices
from sep.modfile.grammar.syntax import Node, parse
from sep.modfile.grammar.text import Span

_MATLAB_ONLY = re.compile(r"[A-Za-z_)]\.[A-Za-z_]|['\"\[{@:]")
_LISTS = {"endo": "var", "exo": "varexo", "param": "parameters"}
_POSITION = re.compile(
    r"""(?:strmatch|varlist_indices|strcmp|ismember)\(\s*
    (?:'(\w+)'\s*,\s*M_\.(endo|exo|param)_names\s*(?:,\s*'exact'\s*)?
      |M_\.(endo|exo|param)_names\s*,\s*'(\w+)'\s*)\)""",
    re.VERBOSE,
)
_BY_NAME = re.compile(r"get_param_by_name\(\s*'(\w+)'\s*\)")


class NumberScope:
    """Names stand for the values that `lookup` gives; it returns None for an unknown name."""

    def __init__(self, file: ModFile, lookup: Callable[[str], float | ModelError | None]) -> None:
        self._file = file
        self._lookup = lookup
        self.calculator = matrices.Calculator(file.matrices, self.value)

    def value(self, node: Node, span: Span) -> float:
        return formula.build(node, span, self).value

    def attempt(self, span: Span) -> float | ModelError:
        """The value of an expression, or why it has none. A slip of syntax is raised at once."""
        try:
            node = parse(span)
        except ModelError:
            if not _MATLAB_ONLY.search(span.text):
                raise
            return span.error("this is MATLAB code, which is not run; write the value itself")
        try:
            return self.value(node, span)
        except ModelError as error:
            return error

    def knows(self, name: str) -> bool:
        return False

    def name(self, node: Node, span: Span) -> Expr:
        name = node.text
        self._file.looked_up.add(name)
        if name in self._file.matrices and name not in self._file.symbols:
            return self._single(node, span)
        found = self._lookup(name)
        if found is None and name not in self._file.symbols:
            found = matrices.CONSTANTS.get(name)
        if found is None:
            raise span.error(self._why_unknown(name), node.at)
        return constant(needed(found))

    def _why_unknown(self, name: str) -> str:
        if name in self._file.symbols:
            return f"'{name}' has no value yet{_likely_cause(self._file, name)}"
        known = [*self._file.symbols, *self._file.workspace]
        hint = suggestion(name, known) or _likely_cause(self._file, name)
        return f"'{name}' is not declared, and has no value{hint}"

    def call(self, node: Node, span: Span) -> Expr:
        name = node.text
        if name in self._file.symbols and name not in matrices.FUNCTIONS:
            raise span.error(f"'{name}' takes no lead or lag outside the model", node.at)
        if isinstance(unknown := self._file.workspace.get(name), ModelError):
            raise unknown
        formula.arguments(node, span, len(node.args) - 2)
        return self._single(node, span)

    def _single(self, node: Node, span: Span) -> Expr:
        value = self.calculator.value(node, span)
        if value.size != 1:
            raise span.error(f"'{node.text}' gives {value.size} numbers here, not one", node.at)
        return constant(value.item())


class Unassigned(ModelError):
    """A parameter is needed and never got a value."""


def unassigned(file: ModFile, name: str, *others: str) -> Unassigned:
    nor = f", nor {'have' if others[1:] else 'has'} {listed(others)}" if others else ""
    hint = _likely_cause(file, name) or f"; assign it in the file, or pass --set {name}=VALUE"
    for line in file.steady_block:
        if (sides := assignment(line)) and sides[0] == name:  # which --set may not overrule
            hint = f"; steady_state_model uses it before line {line.location.line} computes it"
    message = f"the parameter '{name}' has no value{nor}{hint}"
    return Unassigned(message, file.symbols[name].location)


def _likely_cause(file: ModFile, name: str) -> str:
    if name in file.helpers:
        line = file.helpers[name].line
        return f"; line {line} assigns it before it is declared, or in MATLAB code"
    unused = [helper for helper in file.helpers if helper not in file.looked_up]
    for helper in unused[:1000]:
        if suggestion(helper, [name]):
            line = file.helpers[helper].line
            return f"; line {line} assigns '{helper}': did you mean '{name}'?"
    if file.unloaded:
        return f"; it may be in a file that was not loaded ({file.unloaded[0]})"
    if file.opaque:
        return f"; the MATLAB code that may set it ({lines(file.opaque, file.name)}) is not run"
    return ""


def assignment(span: Span) -> tuple[str, Span] | None:
    """The two sides of `NAME = ...`."""
    match = re.match(r"\s*([A-Za-z_][A-Za-z0-9_]*)\s*=(?!=)", span.text)
    return (match[1], span.part(match.end())) if match else None


def finite(value: float, what: str, span: Span) -> float | ModelError:
    return value if math.isfinite(value) else span.error(f"{what} is {value}".replace("nan", "NaN"))


def with_positions(file: ModFile, text: str) -> str:
    """With each search for a name in Dynare's lists as its position, and as long as before."""

    def position(match: re.Match[str]) -> str:
        name, names = match[1] or match[4], file.names(_LISTS[match[2] or match[3]])
        by_prefix = match[0].startswith("strmatch") and "'exact'" not in match[0]
        found = [
            k for k, x in enumerate(names, 1) if x == name or (by_prefix and x.startswith(name))
        ]
        return str(found[0]).ljust(len(match[0])) if len(found) == 1 else match[0]

    def parameter(match: re.Match[str]) -> str:
        if file.kind(match[1]) != "parameters":
            return match[0]
        return f"M_.params({file.names('parameters').index(match[1]) + 1})".ljust(len(match[0]))

    text = re.sub(r"\bfind(?=\((?:strcmp|ismember)\()", "    ", text)
    return _BY_NAME.sub(parameter, _POSITION.sub(position, text))
