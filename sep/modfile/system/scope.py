"""What names mean inside the model block: variables in time, locals, trends and operators."""

from sep.algebra.expression import ONE, ZERO, Expr, substitute, symbol, symbols
from sep.algebra.timing import shifted, steady_name
from sep.errors import Location, ModelError, suggestion
from sep.model.model import Equation
from sep.modfile.contents import EXOGENOUS, VARIABLES, ModFile, Parsed
from sep.modfile.grammar import formula
from sep.modfile.grammar.syntax import Node
from sep.modfile.grammar.text import Span
from sep.modfile.system.hidden import Hidden

_OPERATORS = ("steady_state", "expectation", "diff")
_UNSUPPORTED = ("adl", "var_expectation", "pac_expectation", "pac_target_nonstationary", "sum")


class ModelScope:
    def __init__(self, file: ModFile) -> None:
        self._file = file
        self._locals: dict[str, Expr] = {}
        self.timeless = {*file.names("parameters"), *map(steady_name, file.names(*VARIABLES))}
        self.hidden = Hidden(self.timeless, set(file.names(*EXOGENOUS)))
        self.user = Equation(ZERO, "", Location(file.name))
        """The equation that is being read."""
        self._trends: dict[str, tuple[Expr, bool]] = {}
        for name, factor in file.growth_factors.items():
            self._trends[name] = self.build(factor), file.kind(name) == "log_trend_var"
        self._deflators: dict[str, tuple[Expr, bool]] = {}
        for name, (deflator, in_logs) in file.deflators.items():
            self._deflators[name] = self.build(deflator), in_logs

    def build(self, parsed: Parsed) -> Expr:
        return formula.build(parsed.node, parsed.span, self)

    def define(self, name: Node, value: Parsed) -> None:
        if self.knows(name.text):
            role = getattr(self._file.symbols.get(name.text), "role", "a local variable")
            raise value.span.error(f"'{name.text}' is already {role}", name.at)
        self._locals[name.text] = self.build(value)

    def knows(self, name: str) -> bool:
        return name in self._file.symbols or name in self._locals

    def name(self, node: Node, span: Span) -> Expr:
        if not self.knows(node.text):
            raise self._unknown(node, span)
        return self._at(node.text, 0)

    def call(self, node: Node, span: Span) -> Expr:
        name, word = node.text, node.text.lower()
        if name in self._locals:
            raise span.error(f"the local variable '{name}' takes no lead or lag", node.at)
        if self.knows(name):
            return self._at(name, formula.shift(formula.arguments(node, span, 1)[0], span, name))
        if word == "expectation":
            return self._expectation(node, span)
        if word not in _OPERATORS:
            raise self._unknown(node, span)
        value = self.build(Parsed(formula.arguments(node, span, 1)[0], span))
        if word == "diff":
            return value - shifted(value, -1, self.timeless)
        return self.steady(value)

    def _at(self, name: str, shift: int) -> Expr:
        if name in self._locals:
            return self._locals[name]
        if name in self.timeless:
            return symbol(name)
        return symbol(name, shift - (name in self._file.predetermined))

    def steady(self, value: Expr) -> Expr:
        """The expression's value at the steady state."""
        while hidden := [x for x in symbols([value]) if x.name in self.hidden.meanings]:
            value = substitute([value], {x: self.hidden.meanings[x.name] for x in hidden})[0]
        moving = [x for x in symbols([value]) if self._file.kind(x.name) in VARIABLES]
        return substitute([value], {x: symbol(steady_name(x.name)) for x in moving})[0]

    def _expectation(self, node: Node, span: Span) -> Expr:
        if len(node.args) != 3 or node.args[2] is None:
            raise span.error("expected EXPECTATION(PERIOD)(EXPRESSION)", node.at)
        if self._trends:
            raise span.error("EXPECTATION is not supported in a model with trends", node.at)
        period = formula.shift(node.args[1], span, node.text)
        meaning = shifted(self.build(Parsed(node.args[2], span)), -period, self.timeless)
        return symbol(self.hidden.expectation(meaning, self.user).name, period)

    def _unknown(self, node: Node, span: Span) -> ModelError:
        name, file = node.text, self._file
        if name in file.external_functions:
            message = f"the external function '{name}' is MATLAB code; write it out in the model"
        elif node.kind == "call" and name.lower() in _UNSUPPORTED:
            message = f"the operator '{name}' is not supported"
        elif name in file.helpers:
            message = f"'{name}' is not declared; add it to the parameters to use it in the model"
        else:
            functions = [*formula.FUNCTIONS, *_OPERATORS] if node.kind == "call" else []
            known = [*functions, *file.symbols, *self._locals]
            message = f"'{name}' is not declared{suggestion(name, known)}"
        return span.error(message, node.at)

    def detrended(self, expression: Expr, level: float = 1.0) -> Expr:
        """The expression in stationary variables, with this period's trends at `level`."""
        for name, (deflator, in_logs) in reversed(self._deflators.items()):
            new = {}
            for x in symbols([expression]):
                if x.name == name:
                    trend = shifted(deflator, x.shift, self.timeless)
                    new[x] = x + trend if in_logs else x * trend
            expression = substitute([expression], new)[0]
        trends = (
            [x for x in symbols([expression]) if x.name in self._trends] if self._trends else []
        )
        new = {x: self._trend(x, level) for x in trends}
        return substitute([expression], new)[0] if new else expression

    def _trend(self, node: Expr, level: float) -> Expr:
        factor, in_logs = self._trends[node.name]
        value = ONE * (level - in_logs)
        for period in range(1, node.shift + 1):
            growth = shifted(factor, period, self.timeless)
            value = value + growth if in_logs else value * growth
        for period in range(0, node.shift, -1):
            growth = shifted(factor, period, self.timeless)
            value = value - growth if in_logs else value / growth
        return value
