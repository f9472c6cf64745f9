"""OccBin's constraints, as switches between the `bind` and the `relax` form of an equation."""

import re
from dataclasses import dataclass, replace

from sep.algebra.expression import Expr, switch, symbols
from sep.algebra.gradient import gradients
from sep.algebra.timing import has_lead
from sep.errors import Location, ModelError, suggestion
from sep.model.model import Equation
from sep.modfile.contents import ModFile, Parsed
from sep.modfile.grammar.syntax import parse
from sep.modfile.grammar.text import Span
from sep.modfile.system.complementarity import Constraint
from sep.modfile.system.scope import ModelScope

_WORDS = ("name", "bind", "relax", "error_bind", "error_relax")
_MOST_CONSTRAINTS = 8


@dataclass(frozen=True)
class Regimes:
    """A constraint starts to bind where `bind > 0`, and stops where `relax > 0`."""

    name: str
    bind: Expr
    relax: Expr
    variable: str | None
    location: Location

    @property
    def constraint(self) -> Constraint:
        conditions = (self.bind, self.relax)
        gap = self.bind if self.relax is -self.bind else self.bind - self.relax
        return Constraint(self.name, gap, self.variable, self.location, conditions=conditions)


@dataclass(frozen=True)
class RegimeForm:
    """One form of an equation, and whether each constraint that it names binds in it."""

    equation: Equation
    binding: dict[str, bool]


def read_constraints(file: ModFile, scope: ModelScope) -> dict[str, Regimes]:
    entries: dict[str, dict[str, Span]] = {}
    current: dict[str, Span] | None = None
    for line in file.constraints:
        match = re.match(r"\s*(\w*)\s*('[^']*'\s*$)?", line.text)
        assert match
        word = match[1].lower()
        if word not in _WORDS:
            raise line.error(f"expected name, bind or relax{suggestion(word, _WORDS)}")
        if word == "name" and match[2]:
            current = entries[match[2].strip()[1:-1]] = {}
        elif current is None or word == "name":
            raise line.error("expected name 'NAME';")
        current[word] = line if word == "name" else line.part(match.end(1))
    return {name: _regimes(file, scope, name, parts) for name, parts in entries.items()}


def _regimes(file: ModFile, scope: ModelScope, name: str, parts: dict[str, Span]) -> Regimes:
    if "bind" not in parts:
        raise parts["name"].error(f"the constraint '{name}' has no bind condition")
    bind = _excess(scope, parts["bind"])
    relax = _excess(scope, parts["relax"]) if "relax" in parts else -bind
    variables = [x.name for x in symbols([bind]) if file.kind(x.name) == "var"]
    variable = variables[0] if len(variables) == 1 else None
    return Regimes(name, bind, relax, variable, parts["name"].location)


def _excess(scope: ModelScope, span: Span) -> Expr:
    """Positive where the inequality holds."""
    node = parse(span)
    if node.kind != "chain" or len(node.args) != 3 or node.args[1][0] not in "<>":
        raise span.error("expected one inequality")
    left, right = (scope.build(Parsed(side, span)) for side in node.args[::2])
    excess = scope.detrended(left - right if node.args[1][0] == ">" else right - left)
    if has_lead(excess):
        raise span.error("a condition cannot hold a lead; give the expectation a variable")
    return excess


def with_shadow_value(regimes: Regimes, forms: list[RegimeForm], scope: ModelScope) -> Regimes:
    """Mend conditions on a variable that the binding equation holds fixed.

    With `bind r <= 0; relax r > 0` and the equation r = 0, nothing would ever end a spell. It ends
    when the relaxed equation would put the variable back inside its limit.
    """
    residuals = {form.binding.get(regimes.name): form.equation.residual for form in forms}
    if len(forms) != 2 or residuals.keys() != {True, False}:
        return regimes
    held = symbols([regimes.bind, regimes.relax, residuals[True]])
    variables = [x for x in held if x.name not in scope.timeless]
    if len(variables) != 1:
        return regimes
    slopes = gradients([regimes.bind, residuals[False]], variables)
    if not all(slopes):
        return regimes
    bind_slope, relaxed_slope = (scope.steady(slope[variables[0]]) for slope in slopes)
    residual = residuals[False]
    if has_lead(residual):
        residual = scope.hidden.expectation(residual, forms[0].equation, "slack")
    return replace(regimes, relax=bind_slope / relaxed_slope * residual)


def combine(forms: list[RegimeForm], regimes: dict[str, Regimes]) -> Expr:
    """One residual for all the forms of an equation.

    The conditions are known in the period, so a switch on them commutes with the expectation.
    """
    first = forms[0].equation
    names = list({name: None for form in forms for name in form.binding})
    for name in names:
        if name not in regimes:
            message = f"'{name}' is not in occbin_constraints{suggestion(name, regimes)}"
            raise ModelError(message, first.location)
    if len(names) > _MOST_CONSTRAINTS:
        raise ModelError(f"an equation has over {_MOST_CONSTRAINTS} constraints", first.location)

    def choose(chosen: dict[str, bool]) -> Expr:
        if len(chosen) < len(names):
            name = names[len(chosen)]
            gap = regimes[name].constraint.gap
            return switch(gap, choose(chosen | {name: True}), choose(chosen | {name: False}))
        fitting = [form for form in forms if form.binding.items() <= chosen.items()]
        if len(fitting) != 1:
            case = ", ".join(f"{'bind' if on else 'relax'}='{name}'" for name, on in chosen.items())
            message = f"'{first.name}' needs one equation for {case}, and has {len(fitting)}"
            raise ModelError(message, first.location)
        return fitting[0].equation.residual

    return choose({})
