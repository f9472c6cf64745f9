"""Macro variables and functions, and the evaluation of macro expressions."""

from collections.abc import Iterator
from typing import NamedTuple

from sep.errors import Location, ModelError, counted, suggestion
from sep.modfile import limits
from sep.modfile.grammar.syntax import Node, number
from sep.modfile.grammar.text import Span
from sep.modfile.macro import values
from sep.modfile.macro.values import Misuse, Value, truth


class MacroFunction(NamedTuple):
    arguments: list[str]
    body: Node
    span: Span


class MacroScope:
    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self.functions: dict[str, MacroFunction] = {}
        self.read: set[str] = set()
        """The names that were looked up."""
        self._steps = 0.0

    def spend(self, steps: float, location: Location) -> None:
        self._steps += steps
        if self._steps > limits.MACRO_STEPS:
            raise ModelError(f"the macros take over {limits.MACRO_STEPS:,} steps", location)

    def defined(self, name: str) -> bool:
        self.read.add(name)
        return name in self.variables or name in self.functions

    def value(self, node: Node, span: Span) -> Value:
        try:
            result = getattr(self, f"_{node.kind}")(node, span)
            self._charge(span, 1, *([result] if node.kind != "name" else []))
        except Misuse as error:
            raise span.error(str(error), node.at) from None
        except (ArithmeticError, ValueError):
            raise span.error("the macro expression has no real value", node.at) from None
        return result

    def holds(self, node: Node, span: Span) -> bool:
        try:
            return truth(self.value(node, span))
        except Misuse as error:
            raise span.error(str(error), node.at) from None

    def iterate(self, loop: Node, span: Span) -> Iterator[Value]:
        """Bind a loop's variables to each item that passes its condition, and yield the item."""
        target, source, condition = loop.args
        targets = _members(target) if target.kind == "tuple" else [target]
        items = self.value(source, span)
        if any(name.kind != "name" for name in targets) or not isinstance(items, list):
            raise span.error("a loop is written NAME in ARRAY, or (NAME, ...) in ARRAY")
        for item in items:
            parts = item if target.kind == "tuple" else (item,)
            if not isinstance(parts, tuple) or len(parts) != len(targets):
                raise span.error(f"the loop needs tuples of {counted(len(targets), 'item')}")
            self.variables.update(zip([name.text for name in targets], parts, strict=True))
            self._charge(span, 4)
            if condition is None or self.holds(condition, span):
                yield item

    def _charge(self, span: Span, steps: float, *handled: Value) -> None:
        """Count the work, which grows with the size of the values that were handled."""
        sizes = [values.size(x) for x in handled if not isinstance(x, float | bool)]
        self._steps += steps + sum(sizes) / 2
        if self._steps > limits.MACRO_STEPS:
            self.spend(0, span.location)

    def _operate(self, span: Span, sign: str, left: Value, right: Value) -> Value:
        self._charge(span, 0, left, right)
        return values.binary(sign, left, right)

    def _number(self, node: Node, span: Span) -> Value:
        return number(node)

    def _string(self, node: Node, span: Span) -> Value:
        return node.text[1:-1]

    def _name(self, node: Node, span: Span) -> Value:
        name = node.text
        self.read.add(name)
        if name in self.variables:
            return self.variables[name]
        if name.lower() in ("true", "false"):
            return name.lower() == "true"
        if name.lower() in ("inf", "nan"):
            return float(name)
        hint = suggestion(name, self.variables) or f"; define it, or pass -D {name}=VALUE"
        raise Misuse(f"unknown macro variable '{name}'{hint}")

    def _array(self, node: Node, span: Span) -> Value:
        return [self.value(member, span) for member in _members(node)]

    def _tuple(self, node: Node, span: Span) -> Value:
        return tuple(self._array(node, span))

    def _index(self, node: Node, span: Span) -> Value:
        return values.item(self.value(node.args[0], span), self._items(node.args[1], span))

    def _items(self, node: Node | None, span: Span) -> list[Value]:
        return [self.value(member, span) for member in (node.args if node else ())]

    def _signed(self, node: Node, span: Span) -> Value:
        operand = self.value(node.args[1], span)
        self._charge(span, 0, operand)
        return values.unary(node.text, operand)

    def _membership(self, node: Node, span: Span) -> Value:
        return self._operate(span, "in", *self._items(node, span))

    def _range(self, node: Node, span: Span) -> Value:
        first, *step, last = self._items(node, span)
        if len(step) > 1:
            raise Misuse("a range is written FIRST:LAST or FIRST:STEP:LAST")
        return values.span_of(first, step[0] if step else 1.0, last)

    def _chain(self, node: Node, span: Span) -> Value:
        result = self.value(node.args[0], span)
        for sign, operand in zip(node.args[1::2], node.args[2::2], strict=True):
            if sign == "&&":
                result = truth(result) and self.holds(operand, span)
            elif sign == "||":
                result = truth(result) or self.holds(operand, span)
            else:
                result = self._operate(span, str(sign), result, self.value(operand, span))
        return result

    def _comprehension(self, node: Node, span: Span) -> Value:
        return [self.value(node.args[0], span) for _ in self.iterate(node.args[1], span)]

    def _selection(self, node: Node, span: Span) -> Value:
        membership, condition = node.args
        if membership.kind != "membership":
            raise Misuse("expected [NAME in ARRAY when CONDITION]")
        return list(self.iterate(node._replace(args=(*membership.args, condition)), span))

    def _apply(self, node: Node, span: Span) -> Value:
        name, given = node.text, node.args[1]
        if name == "defined" and given and [arg.kind for arg in given.args] == ["name"]:
            return self.defined(given.args[0].text)
        arguments = self._items(given, span)
        if name in self.functions:
            return self._call(name, arguments)
        if name.lower() in values.FUNCTIONS:
            self._charge(span, 0, *(arguments if name.lower() == "sum" else []))
            return values.call(name.lower(), arguments)
        hint = suggestion(name, [*self.functions, *values.FUNCTIONS])
        raise Misuse(f"unknown macro function '{name}'{hint}")

    def _call(self, name: str, arguments: list[Value]) -> Value:
        function = self.functions[name]
        if len(arguments) != len(function.arguments):
            raise Misuse(f"{name} takes {counted(len(function.arguments), 'argument')}")
        outer = self.variables
        self.variables = outer | dict(zip(function.arguments, arguments, strict=True))
        self._steps += len(outer) / 100
        try:
            return self.value(function.body, function.span)
        except RecursionError:
            raise function.span.error(f"the macro function '{name}' never ends") from None
        finally:
            self.variables = outer


def _members(node: Node) -> list[Node]:
    """The expressions in an array or a tuple."""
    parts = [part for part in node.args if part is not None]
    return [x for part in parts for x in (part.args if part.kind == "items" else [part])]
