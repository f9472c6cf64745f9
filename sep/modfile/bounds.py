"""Finding the bounds among a model's switches, and naming them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sep.algebra.expression import ONE, Expr, rewrite, switch, symbols, walk
from sep.algebra.timing import shifted
from sep.model.bounds import Bound, at_steady_state, steady_gaps
from sep.model.model import Equation, Model
from sep.modfile.system.complementarity import Constraint


@dataclass(frozen=True)
class _Kink:
    node: Expr
    equation: Equation
    variable: str | None

    @property
    def limit(self) -> tuple[Expr, bool] | None:
        """The constant of a `max` or `min`, and whether it is a floor."""
        gap, first, second = self.node.args
        if first.is_constant == second.is_constant:
            return None
        limit, other = (first, second) if first.is_constant else (second, first)
        return limit, (gap is limit - other) == first.is_constant


def find(model: Model, stated: Sequence[Constraint]) -> tuple[Bound, ...]:
    """The constraints that the file states, and a bound for each other kink."""
    values = steady_gaps(model, model.residuals)
    bounds = [
        Bound(c.name, switch(c.gap, 1, 0), c.variable, c.location, (c.gap,))
        for c in stated
        if c.gap in values
    ]
    home = {bound.gaps[0]: index for index, bound in enumerate(bounds)}
    same: dict[object, int] = {}
    kinks = [kink for equation in model.equations for kink in _kinks(model, equation)]
    for kink in sorted(kinks, key=lambda k: any(x.shift for x in symbols([k.node.args[0]]))):
        gap = kink.node.args[0]
        if gap in home or not _is_bound(model, kink, values):
            continue
        binds = _binds(kink, values)
        keys = _identities(kink)
        twin = next((same[key] for key in keys if key in same), None)
        echo = next((home[g] for by in (-1, 1) if (g := shifted(gap, by, ())) in home), None)
        index = home[gap] = next(k for k in (twin, echo, len(bounds)) if k is not None)
        same |= dict.fromkeys(keys, index)
        if index == len(bounds):
            untagged = re.fullmatch(r"equation \d+", kink.equation.name)
            name = (untagged and kink.variable) or kink.equation.name
            bounds.append(Bound(name, binds, kink.variable, kink.equation.location, (gap,)))
        else:
            old = bounds[index]
            either = old.binds if twin is None else ONE - (1 - old.binds) * (1 - binds)
            bounds[index] = replace(old, binds=either, gaps=(*old.gaps, gap))
    order = {node: place for place, node in enumerate(walk(model.residuals))}
    return _numbered(sorted(bounds, key=lambda bound: order[bound.gaps[0]]))


def _kinks(model: Model, equation: Equation) -> list[_Kink]:
    """The equation's switches, inner ones first."""
    found = [node for node in walk([equation.residual]) if node.op == "switch"]
    if not found:
        return []
    limited: dict[Expr, str] = {}
    sides = equation.residual.args if equation.residual.op == "sub" else ()
    for own, other in zip(sides, reversed(sides), strict=True):
        held = symbols([own])
        if len(held) == 1 and held[0].name in model.variables and not held[0].shift:
            limited |= dict.fromkeys(_outermost(other), held[0].name)
    return [_Kink(node, equation, limited.get(node)) for node in found]


def _outermost(node: Expr) -> set[Expr]:
    """The nodes that make up a side's value with no other variable in between."""
    found, stack = set(), [node]
    while stack:
        node = stack.pop()
        if node not in found:
            found.add(node)
            moving = [arg for arg in node.args if not arg.is_constant]
            stack += node.args[1:] if node.op == "switch" else moving if len(moving) == 1 else []
    return found


def _is_bound(model: Model, kink: _Kink, values: Mapping[Expr, float]) -> bool:
    """A kink in exogenous variables alone only shapes the shocks, unless it sets a limit."""
    gap = kink.node.args[0]
    if any(x.name.partition("(")[0] not in model.shocks for x in symbols([gap])):
        return True
    return _is_max_or_min(kink.node) and (values[gap] != 0 or bool(kink.variable))


def _is_max_or_min(node: Expr) -> bool:
    gap, first, second = node.args
    return gap is first - second or gap is second - first


def _binds(kink: _Kink, values: Mapping[Expr, float]) -> Expr:
    gap, first, _ = kink.node.args
    # Where it limits no variable, as in a penalty, the constant branch may be the usual one.
    has_limit = kink.variable and kink.limit and _is_max_or_min(kink.node)
    on_first = first.is_constant if has_limit else values[gap] < 0
    return switch(gap, on_first, not on_first)


def _identities(kink: _Kink) -> list[object]:
    """Keys that are equal for switches that are one bound written twice."""
    gap, where = kink.node.args[0], id(kink.equation)
    if not _is_max_or_min(kink.node):  # sign(x) and x == y test a gap from both sides
        mirrored = gap.args[1] - gap.args[0] if gap.op == "sub" else -gap
        return [(where, gap), (where, mirrored), (where, -gap)]
    return [(where, kink.variable, kink.limit)] if kink.variable and kink.limit else []


def _numbered(bounds: list[Bound]) -> tuple[Bound, ...]:
    total, seen = Counter(bound.name for bound in bounds), Counter[str]()
    named = []
    for bound in bounds:
        seen[bound.name] += 1
        number = f".{seen[bound.name]}" if total[bound.name] > 1 else ""
        named.append(replace(bound, name=bound.name + number))
    return tuple(named)


def released(model: Model) -> list[Expr]:
    """The residuals with each bound that binds at the steady state at its other branch."""
    values = steady_gaps(model, model.residuals)
    binds = at_steady_state(model, [bound.binds for bound in model.bounds])
    gaps = {gap for bound, on in zip(model.bounds, binds, strict=True) if on for gap in bound.gaps}

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op != "switch" or node.args[0] not in gaps:
            return None
        return args[2] if values[node.args[0]] >= 0 else args[1]

    return rewrite(model.residuals, rule)
