"""What the user says the steady state is: in `steady_state_model`, MATLAB or Python."""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from sep.algebra.expression import Expr, constant, symbol
from sep.errors import InputError, Location, ModelError, suggestion
from sep.modfile.contents import EXOGENOUS, ModFile, Numbers, Script, Step
from sep.modfile.grammar import formula, matrices
from sep.modfile.grammar.scanner import Scanner
from sep.modfile.grammar.syntax import Node, parse
from sep.modfile.grammar.text import Span, Text
from sep.modfile.scalars import NumberScope, assignment, unassigned

_OPENER = re.compile(r"\s*(if|for|while|switch|try)\b")
_CLOSER = re.compile(r"\s*end(if|for|while|switch|_try_catch)?\s*$")
_TARGETS = re.compile(r"\s*(?:\[([^]=]*)\]|(\w+)\s*(?:[({.][^=]*)?)\s*=(?!=)")
_RETURNS_PARAMETERS = re.compile(r"params\s*\(.*\)\s*'?\s*=(?!=)|set_param_value")
_OUTPUTS = re.compile(r"\[([\w\s,]+)\]\s*=\s*(\w+)")


@dataclass
class Given:
    values: dict[str, Expr] = field(default_factory=dict)
    """By declared name. They are constants, unless they depend on `unknown`."""
    unknown: dict[Expr, ModelError] = field(default_factory=dict)
    """The outputs of MATLAB functions, each with the error to raise if it cannot be inferred."""


class _BlockScope(NumberScope):
    def __init__(self, file: ModFile, parameters: Numbers, levels: Mapping[str, float]) -> None:
        super().__init__(file, self._outside)
        self.given = Given()
        self._parameters, self._levels = parameters, levels

    def _outside(self, name: str) -> float | ModelError | None:
        kind = self._file.kind(name)
        if kind == "parameters":
            known = self._parameters.get(name)
            return unassigned(self._file, name) if known is None else known
        if kind in EXOGENOUS:
            return self._levels.get(name, 0.0)
        return None if kind else self._file.workspace.get(name)

    def name(self, node: Node, span: Span) -> Expr:
        return self.given.values.get(node.text) or super().name(node, span)

    def call(self, node: Node, span: Span) -> Expr:
        name = node.text
        known = [*formula.FUNCTIONS, *matrices.FUNCTIONS, *self._file.matrices]
        if name in known or name in self._file.symbols or name in self.given.values:
            return super().call(node, span)
        if hint := suggestion(name, formula.FUNCTIONS, cutoff=0.8):
            raise span.error(f"unknown function '{name}'{hint}", node.at)
        return self.output_of(name, span)

    def output_of(self, function: str, span: Span) -> Expr:
        output = symbol(f"output#{len(self.given.unknown)}")
        self.given.unknown[output] = span.error(
            f"'{function}' is MATLAB code, which is not run, and the model does not reveal what "
            "it returns; pass a Python function as the steady state"
        )
        if not self._file.steady_script:
            message = f"'{function}' is MATLAB code; what it returns is inferred from the model"
            self._file.caution(message, span.location)
        return output


def stated_values(file: ModFile, parameters: Numbers, levels: Mapping[str, float]) -> Given:
    if file.steady_function:
        return _run_function(file, parameters, levels)
    scope = _BlockScope(file, parameters, levels)
    return (
        _follow_script(file, file.steady_script, scope)
        if file.steady_script
        else _run_block(file, scope)
    )


def read_script(name: str, content: str) -> Script:
    """The formulas in a MATLAB steady-state file, as if they were a steady_state_model block.

    The file is never run. Whatever is more than a formula is left unknown, to be inferred from the
    model's equations, and the result is used only if it solves them.
    """
    text = Text()
    for number, line in enumerate(content.split("\n"), 1):
        text.append(line + "\n", Location(name, number, 1))
    spans = list(Scanner(text, ()).matlab())
    steps, depth = [], 0
    for span in spans[1:]:
        if re.match(r"\s*function\b", span.text):
            break
        depth += bool(_OPENER.match(span.text)) - bool(_CLOSER.match(span.text))
        if targets := _TARGETS.match(span.text):
            sides = assignment(span) if depth <= 0 else None
            names = re.findall(r"\w+", targets[1] or targets[2] or "")
            steps.append(Step(names, sides[1] if sides else None, span))
    return Script(steps, any(_RETURNS_PARAMETERS.search(span.text) for span in spans))


def _follow_script(file: ModFile, script: Script, scope: _BlockScope) -> Given:
    kinds = ("var", "parameters") if script.returns_parameters else ("var",)
    values = scope.given.values
    for step in script.steps:
        for name in step.names:
            if file.kind(name) in kinds:
                _check_target(file, name, step.span)
            value = None
            with contextlib.suppress(ModelError):
                value = step.formula and formula.build(parse(step.formula), step.formula, scope)
            values[name] = value or scope.output_of(name, step.span)
    return Given({k: v for k, v in values.items() if file.kind(k) in kinds}, scope.given.unknown)


def _run_block(file: ModFile, scope: _BlockScope) -> Given:
    values = scope.given.values
    undefined: dict[str, Span] = {}
    for line in file.steady_block:
        for name, value in _assigned(scope, line).items():
            _check_target(file, name, line)
            values[name] = value
            broken = math.isnan(value.value) or (
                file.kind(name) == "var" and math.isinf(value.value)
            )
            if value.is_constant and broken:
                undefined.setdefault(name, line)
            else:
                undefined.pop(name, None)
    for name in filter(file.kind, undefined):
        first, line = next(iter(undefined.items()))
        cause = f", as is '{first}' (line {line.location.line})" if first != name else ""
        value_text = "NaN" if math.isnan(values[name].value) else "infinite"
        raise undefined[name].error(f"the steady state of '{name}' is {value_text}{cause}")
    return Given({k: v for k, v in values.items() if k in file.symbols}, scope.given.unknown)


def _assigned(scope: _BlockScope, line: Span) -> dict[str, Expr]:
    if outputs := _OUTPUTS.match(line.text):
        return {name: scope.output_of(outputs[2], line) for name in re.findall(r"\w+", outputs[1])}
    sides = assignment(line)
    if sides is None:
        raise line.error("expected NAME = VALUE in steady_state_model")
    return {sides[0]: formula.build(parse(sides[1]), sides[1], scope)}


def _check_target(file: ModFile, name: str, line: Span) -> None:
    if file.kind(name) in EXOGENOUS:
        raise line.error(f"'{name}' is exogenous; give its value in initval")
    if name in file.overrides:
        message = (
            f"--set {name}: it is computed here, with the steady state; set what it depends on"
        )
        raise InputError(message, line.location)


def _run_function(file: ModFile, parameters: Numbers, levels: Mapping[str, float]) -> Given:
    assert file.steady_function
    known = {name: value for name, value in parameters.items() if isinstance(value, float)}
    known |= {name: levels.get(name, 0.0) for name in file.names(*EXOGENOUS)}
    returned = file.steady_function(dict(known))
    try:
        given = {str(name): float(value) for name, value in dict(returned).items()}
    except (TypeError, ValueError):
        raise InputError("the steady-state function must return real numbers by name") from None
    given = {name: value for name, value in given.items() if known.get(name) != value}
    for name, value in given.items():
        if file.kind(name) not in ("var", "parameters"):
            hint = suggestion(name, file.names("var", "parameters"))
            problem = f"'{name}', which is no endogenous variable or parameter{hint}"
            raise InputError(f"the steady-state function returns {problem}")
        if name in file.overrides:
            raise InputError(f"--set {name}: the steady-state function computes it")
        if not math.isfinite(value):
            raise ModelError(f"the steady-state function returns {value} for '{name}'")
    return Given({name: constant(value) for name, value in given.items()})


def computed_parameters(file: ModFile) -> dict[str, float]:
    """The parameters that steady_state_model sets, from the values as they stand."""
    if file.steady_function:
        return {}
    values = stated_values(file, file.parameters, file.levels).values
    return {k: v.value for k, v in values.items() if file.kind(k) == "parameters" and v.is_constant}
