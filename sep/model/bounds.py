"""Finding the bounds among a model's switches, naming them, and dropping them."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sep.algebra.expression import ONE, Evaluator, Expr, rewrite, switch, symbols, walk
from sep.algebra.timing import shifted
from sep.errors import InputError, ModelError, listed, suggestion
from sep.model.model import Bound, Equation, Model

if TYPE_CHECKING:
    from sep.modfile.system.complementarity import Constraint

_TIE = 1e-11


def at_steady_state(model: Model, roots: Sequence[Expr]) -> list[float]:
    levels = dict(zip(model.unknowns, model.steady_state.tolist(), strict=True))
    return [float(value) for value in Evaluator(roots)(lambda x: levels.get(x.name, 0.0))]


def _steady_gaps(model: Model, roots: Sequence[Expr]) -> dict[Expr, float]:
    """The steady-state value of each switch's gap; exactly zero for a tie."""
    gaps = list({node.args[0]: None for node in walk(roots) if node.op == "switch"})
    sides = [side for gap in gaps for side in (gap.args if gap.op == "sub" else (gap, gap))]
    values = at_steady_state(model, gaps + sides)
    sizes = [max(map(abs, values[k : k + 2])) for k in range(len(gaps), len(values), 2)]
    return {
        gap: 0.0 if abs(value) <= _TIE * (0.01 + size) < float("inf") else value
        for gap, value, size in zip(gaps, values, sizes, strict=False)
    }


def steady_branches(
    model: Model, roots: Sequence[Expr], gaps: Collection[Expr] | None = None
) -> tuple[list[Expr], set[Expr]]:
    """`roots` with switches on `gaps` (or all) at their steady-state branch, and the tied gaps."""
    values, tied = _steady_gaps(model, roots), set()

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        gap = node.args[0] if node.op == "switch" else None
        if gap is None or gap not in (values if gaps is None else gaps):
            return None
        if values.get(gap) == 0 and args[1] is not args[2]:
            tied.add(gap)
        return args[1] if values.get(gap, -1) >= 0 else args[2]

    return rewrite(roots, rule), tied


def released(model: Model) -> list[Expr]:
    """The residuals with each bound that binds at the steady state at its other branch."""
    values = _steady_gaps(model, model.residuals)
    binds = at_steady_state(model, [bound.binds for bound in model.bounds])
    gaps = {gap for bound, on in zip(model.bounds, binds, strict=True) if on for gap in bound.gaps}

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op != "switch" or node.args[0] not in gaps:
            return None
        return args[2] if values[node.args[0]] >= 0 else args[1]

    return rewrite(model.residuals, rule)


def tie_message(model: Model, tied: set[Expr]) -> str:
    names = [
        f"the bound '{b.name}' (line {b.location.line})" for b in model.bounds if tied & set(b.gaps)
    ]
    names = names or [
        f"a kink in {eq}" for eq in model.equations if tied & set(walk([eq.residual]))
    ]
    return f"the steady state is exactly on {listed(names)}: a tie between its two branches"


def drop(model: Model, names: Iterable[str] | None) -> Model:
    dropped = _chosen(model, names)
    kept = [bound for bound in model.bounds if bound not in dropped]
    roots = [*model.residuals, *(x for bound in kept for x in (bound.binds, *bound.gaps))]
    new, tied = steady_branches(model, roots, {gap for bound in dropped for gap in bound.gaps})
    if tied:
        message = f"{tie_message(model, tied)}, so neither is the model without the bound"
        raise ModelError(f"{message}; move the limit a little, or keep that bound")
    become = dict(zip(roots, new, strict=True))
    remaining = set(walk(new[: len(model.equations)]))
    bounds = [
        replace(b, binds=become[b.binds], gaps=tuple(become[gap] for gap in b.gaps)) for b in kept
    ]
    return replace(
        model,
        equations=tuple(replace(eq, residual=become[eq.residual]) for eq in model.equations),
        bounds=tuple(b for b in bounds if not b.binds.is_constant and remaining & set(b.gaps)),
        dropped=(*model.dropped, *(bound.name for bound in dropped)),
    )


def _chosen(model: Model, names: Iterable[str] | None) -> list[Bound]:
    if names is None:
        return list(model.bounds)
    wanted = [names] if isinstance(names, str) else list(names)
    known = [bound.name for bound in model.bounds]
    for name in wanted:
        if not any(name in (other, stem(other)) for other in known):
            hint = suggestion(str(name), known) or f"; it has {listed(known) or 'none'}"
            raise InputError(f"{model.name} has no bound '{name}'{hint}")
    return [bound for bound in model.bounds if {bound.name, stem(bound.name)} & set(wanted)]


def stem(name: str) -> str:
    """A bound's name without its number."""
    return re.sub(r"\.\d+$", "", name)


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


def find(model: Model, stated: Sequence["Constraint"]) -> tuple[Bound, ...]:
    """The constraints that the file states, and a bound for each other kink."""
    values = _steady_gaps(model, model.residuals)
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
