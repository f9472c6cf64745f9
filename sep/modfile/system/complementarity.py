"""Complementarity conditions: the `mcp` tag and the ⟂ sign."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from sep.algebra.expression import Expr, switch, symbol, symbols
from sep.algebra.timing import has_lead
from sep.errors import Location
from sep.model.model import Equation
from sep.modfile.contents import ModFile, Parsed
from sep.modfile.system.scope import ModelScope

_FORMS = "expected VARIABLE > LIMIT, VARIABLE < LIMIT or LOW < VARIABLE < HIGH"


@dataclass(frozen=True)
class Constraint:
    """A bound that the file states as such. It binds where `gap >= 0`."""

    name: str
    gap: Expr
    variable: str | None
    location: Location
    residual: Expr | None = None
    """The residual that is complementary to the limit on `variable`."""
    conditions: tuple[Expr, ...] = ()
    """OccBin's: positive where it starts to bind, and positive where it stops."""

    @property
    def expressions(self) -> list[Expr]:
        return [self.gap, *self.conditions, *([self.residual] if self.residual else [])]

    def rewritten(self, new: Mapping[Expr, Expr]) -> "Constraint":
        return replace(
            self,
            gap=new[self.gap],
            residual=self.residual and new[self.residual],
            conditions=tuple(new[condition] for condition in self.conditions),
        )


def complement(
    file: ModFile, scope: ModelScope, equation: Equation, condition: Parsed, name: str | None
) -> tuple[Expr, list[Constraint]]:
    """The residual of the equation under its condition, and the one or two bounds in it."""
    variable, limits = limits_in(file, scope, condition)
    residual = equation.residual
    if has_lead(residual):  # the condition applies to the expectation
        residual = scope.hidden.expectation(residual, equation, "slack")
    constraints: list[Constraint] = []
    for is_lower, limit in limits:
        distance = symbol(variable) - limit
        gap = residual - distance if is_lower else distance - residual
        residual = switch(gap, distance, residual)
        # Of two limits the inner one speaks for the sign.
        own = None if constraints else equation.residual
        constraints.append(Constraint(name or variable, gap, variable, equation.location, own))
    return residual, constraints


def limits_in(
    file: ModFile, scope: ModelScope, condition: Parsed
) -> tuple[str, list[tuple[bool, Expr]]]:
    """The limited variable, and its limits from the lowest, each with whether it is a floor."""
    node, span = condition.node, condition.span
    signs = {sign[0] for sign in node.args[1::2]} if node.kind == "chain" else set()
    if signs not in ({"<"}, {">"}) or len(node.args) > 5:
        raise span.error(_FORMS, node.at)
    rising = list(node.args[::2] if signs == {"<"} else node.args[::-2])
    values = [scope.build(Parsed(side, span)) for side in rising]
    moving = [
        place
        for place, value in enumerate(values)
        if any(x.name not in scope.timeless for x in symbols([value]))
    ]
    if len(moving) > 1:
        message = "a limit may hold only parameters; give the difference a variable of its own"
        raise span.error(message, node.at)
    if not moving or rising[moving[0]].kind != "name" or (len(values) == 3 and moving != [1]):
        raise span.error(_FORMS, node.at)
    place = moving[0]
    variable = file.require(rising[place].text, ("var",), span, rising[place].at)
    return variable, [(k < place, value) for k, value in enumerate(values) if k != place]
