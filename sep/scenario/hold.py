"""Holding a variable on a path, as a change to the model's equations.

A hold adds one unknown, the push, which is added to the freed shock, and one equation: the
variable equals its target while a flag is up, and the push is zero otherwise. Flag and target are
new shocks of zero variance. Announced, they make a promise that is kept at every node of the tree;
as surprises, they leave agents expecting the usual rule.

At a bound's limit every large enough shock gives the same value, and beyond it none does. So in
held periods the bound's equation takes its slack branch. At the limit, a push away from the bound
is the bound's own work and no shock, so the shock is zero where the bound would bind anyway.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import (
    ONE,
    ZERO,
    Evaluator,
    Expr,
    rewrite,
    substitute,
    switch,
    symbol,
    symbols,
    total,
)
from sep.algebra.gradient import gradients
from sep.algebra.newton import scalar_root
from sep.errors import InputError, SepWarning, listed, suggestion
from sep.model.bounds import at_steady_state, steady_branches
from sep.model.model import Array, Bound, Equation, Model
from sep.solve.rules import first_order

CLOSE = 1e-9
"""A held value is at a limit if it is this near, as a share of 1 + |limit|."""
_RAISED = 1e-9
"""A flag is up above this, so continuation moves the target and never half raises a flag."""
_NO_EFFECT = 1e-11
_SURELY = 1e-7


@dataclass(frozen=True)
class Limit:
    """The value at which a bound stops a variable, which can be held at it or beyond."""

    bound: Bound
    equation: int
    """The equation that fixes the variable while the bound binds."""
    value: float
    side: float
    """1 for a floor and -1 for a ceiling."""

    @property
    def margin(self) -> float:
        return CLOSE * (1 + abs(self.value))

    def is_met(self, values: Array) -> NDArray[np.bool_]:
        return np.abs(values - self.value) <= self.margin

    def is_passed(self, values: Array) -> NDArray[np.bool_]:
        return self.side * (self.value - values) > self.margin


def limits_of(model: Model, variable: str, still: Sequence[str]) -> list[Limit]:
    """Each bound that fixes the variable, or another of which it is a mere function.

    The shocks that stay `still` may be part of a limit, like parameters.
    """
    steady = model.steady_state[model.unknowns.index(variable)]
    found = []
    for bound in model.bounds:
        binding, slack = (_alone(model, bound, still, binding=side) for side in (True, False))
        common = [one for one, other in zip(binding, slack, strict=True) if one is other]
        for index, residual in enumerate(binding):
            if residual is not slack[index] and (fixed := _fixes(model, residual, {})):
                value = _with_consequences(model, common, fixed).get(variable)
                if value is not None:
                    found.append(Limit(bound, index, value, float(np.sign(steady - value))))
    return found


def on_branch(model: Model, roots: list[Expr], bound: Bound, *, binding: bool) -> list[Expr]:
    """`roots` where that bound binds, or where it does not."""
    binds, *gaps = at_steady_state(model, [bound.binds, *bound.gaps])
    flipped = (binds > 0.5) != binding
    takes_first = {gap: (x >= 0) != flipped for gap, x in zip(bound.gaps, gaps, strict=True)}

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op != "switch" or node.args[0] not in takes_first:
            return None
        return args[1] if takes_first[node.args[0]] else args[2]

    return rewrite(roots, rule)


def _alone(model: Model, bound: Bound, still: Sequence[str], *, binding: bool) -> list[Expr]:
    """The residuals on one branch of the bound, with all other bounds as at the steady state."""
    residuals, _ = steady_branches(model, on_branch(model, model.residuals, bound, binding=binding))
    return substitute(residuals, {symbol(name): ZERO for name in still})


def _with_consequences(
    model: Model, residuals: list[Expr], fixed: dict[str, float]
) -> dict[str, float]:
    """Add what follows within the period, such as an annual rate from a quarterly one."""
    related = (x for x in residuals if any(node.name in fixed for node in symbols([x])))
    more = next(filter(None, (_fixes(model, residual, fixed) for residual in related)), None)
    return _with_consequences(model, residuals, fixed | more) if more else fixed


def _fixes(model: Model, residual: Expr, fixed: dict[str, float]) -> dict[str, float]:
    """The one variable that the equation leaves open, with its value; else nothing."""
    unknown = [node for node in symbols([residual]) if node.shift or node.name not in fixed]
    if len(unknown) != 1 or unknown[0].shift or unknown[0].name not in model.unknowns:
        return {}
    (node,) = unknown
    (slopes,) = gradients([residual], unknown)
    if node not in slopes:
        return {}
    point = {symbol(name): value for name, value in fixed.items()}
    point[node] = float(model.steady_state[model.position[node.name]])
    root = scalar_root(Evaluator([residual, slopes[node]]), node, point)
    return {} if root is None else {node.name: root}


@dataclass(frozen=True, eq=False)
class Hold:
    variable: str
    values: Array
    """Its levels from period 1; NaN where it is not held."""
    lever: str
    """The freed shock, or the name of the equation that is set aside."""
    equation: int | None
    """The position of that equation."""
    limits: tuple[Limit, ...]
    direction: float = 1.0
    """The sign of the shock that raises the variable."""

    @property
    def push(self) -> Expr:
        return symbol(f"{self.variable}#push")

    @property
    def signals(self) -> tuple[Expr, Expr, Expr]:
        """The flag; the target less the steady state; and the side of a limit that is met."""
        flag, target, side = (symbol(f"{self.variable}#{x}") for x in ("held", "target", "side"))
        return flag, target, side

    @property
    def held(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.values)

    def while_held(self, then: Expr, otherwise: Expr) -> Expr:
        return switch(self.signals[0] - _RAISED, then, otherwise)

    def shares(self) -> tuple[Expr, Expr]:
        """The freed shock, and the part of the push that a bound supplies."""
        if not any(limit.is_met(self.values).any() for limit in self.limits):
            return self.direction * self.push, ZERO
        by_shock = self.while_held(-self.signals[2] * self.push, ONE)
        return switch(by_shock, self.direction * self.push, 0), switch(by_shock, 0, self.push)

    def columns(self, model: Model) -> Array:
        """The values of `signals`, a row a period."""
        steady = model.steady_state[model.unknowns.index(self.variable)]
        side = np.zeros(len(self.values))
        for limit in self.limits:
            side[limit.is_met(self.values)] = limit.side
        return np.column_stack([self.held, np.nan_to_num(self.values - steady), side])


def make_holds(
    model: Model, paths: dict[str, Array], free: Sequence[str], shocks: Array
) -> list[Hold]:
    """Pair each held variable with what is freed for it. `shocks` has all the scenario's rows."""
    if len(free) != len(paths):
        if not paths:
            raise InputError("--free needs a variable to --hold")
        raise InputError(
            f"--hold names {listed(paths)}, so --free needs {len(paths)} "
            f"name{'s' * (len(paths) > 1)}, in the same order. {_choices(model)}"
        )
    moves = shocks.any(axis=0) | (np.diag(model.covariance) > 0)
    still = [x for x, moving in zip(model.shocks, moves, strict=True) if not (moving or x in free)]
    holds = [
        Hold(name, values, lever, _equation(model, lever), tuple(limits_of(model, name, still)))
        for (name, values), lever in zip(paths.items(), free, strict=True)
    ]
    if not holds:
        return []
    impacts = _impacts(model, holds, [hold.equation for hold in holds])
    _require_control(holds, impacts)
    for hold in holds:
        _warn_of_passed_limits(hold)
    signs = np.where(np.diag(impacts) < 0, -1.0, 1.0)
    return [replace(hold, direction=sign) for hold, sign in zip(holds, signs, strict=True)]


def with_holds(model: Model, holds: Sequence[Hold]) -> Model:
    """The model with a hidden unknown and three shocks more for each hold."""
    if not holds:
        return model
    residuals, bounds = model.residuals, list(model.bounds)
    for hold in holds:
        for index in dict.fromkeys(limit.equation for limit in hold.limits):
            residuals[index] = hold.while_held(_released(model, hold, index), residuals[index])
        bounds = [replace(b, binds=_binds(model, hold, b.name, b.binds)) for b in bounds]
    freed = {
        symbol(name): symbol(name) + total(h.shares()[0] for h in holds if h.lever == name)
        for name in model.shocks
    }
    residuals = substitute(residuals, freed)
    for hold in holds:
        if hold.equation is not None:
            residuals[hold.equation] -= hold.shares()[0]
    extended = _with_shocks(model, residuals, [x.name for hold in holds for x in hold.signals])
    return replace(
        extended,
        hidden=(*model.hidden, *(hold.push.name for hold in holds)),
        steady_state=np.append(model.steady_state, np.zeros(len(holds))),
        meanings={**model.meanings, **{hold.push.name: ZERO for hold in holds}},
        equations=(*extended.equations, *(_holding(model, hold) for hold in holds)),
        bounds=tuple(
            replace(b, binds=substitute([b.binds], freed)[0], gaps=tuple(substitute(b.gaps, freed)))
            for b in bounds
        ),
    )


def _holding(model: Model, hold: Hold) -> Equation:
    steady = model.steady_state[model.unknowns.index(hold.variable)]
    miss = symbol(hold.variable) - steady - hold.signals[1]
    location = model.equations[hold.equation or 0].location
    return Equation(hold.while_held(miss, hold.push), f"the hold on {hold.variable}", location)


def _released(model: Model, hold: Hold, index: int) -> Expr:
    """An equation without the bounds that limit the held variable, but with their work."""
    residual = model.residuals[index]
    bounds = [limit.bound for limit in hold.limits if limit.equation == index]
    together = replace(bounds[0], gaps=tuple(gap for bound in bounds for gap in bound.gaps))
    (slack,) = on_branch(model, [residual], together, binding=False)
    return slack - np.sign(_impacts(model, [hold], [index])[0, 0]) * hold.shares()[1]


def _binds(model: Model, hold: Hold, name: str, usual: Expr) -> Expr:
    """Held at its limit, a bound counts as binding; where it does the work, only if it does."""
    limit = next((limit for limit in hold.limits if limit.bound.name == name), None)
    if limit is None:
        return usual
    _, target, side = hold.signals
    distance = target + model.steady_state[model.unknowns.index(hold.variable)] - limit.value
    at_limit = switch(side * hold.push - _SURELY, usual, 1)
    return hold.while_held(switch(limit.margin**2 - distance * distance, at_limit, 0), usual)


def _with_shocks(model: Model, residuals: Sequence[Expr], names: Sequence[str]) -> Model:
    return replace(
        model,
        equations=tuple(
            replace(eq, residual=x) for eq, x in zip(model.equations, residuals, strict=True)
        ),
        shocks=(*model.shocks, *names),
        covariance=np.pad(model.covariance, (0, len(names))),
        exogenous={**model.exogenous, **dict.fromkeys(names, 0.0)},
        source=None,
    )


def _impacts(model: Model, holds: Sequence[Hold], equations: Sequence[int | None]) -> Array:
    """Each held variable's first-order response to each lever, or to a term in an equation."""
    residuals, terms = model.residuals, [hold.push for hold in holds]
    for term, index in zip(terms, equations, strict=True):
        if index is not None:
            residuals[index] -= term
    probed = _with_shocks(model, residuals, [term.name for term in terms])
    rows = [model.unknowns.index(hold.variable) for hold in holds]
    columns = [
        probed.shocks.index(hold.lever if index is None else hold.push.name)
        for hold, index in zip(holds, equations, strict=True)
    ]
    responses = first_order(probed).ghu[:, columns]
    impacts = responses[rows]
    return np.where(np.abs(impacts) > _NO_EFFECT * np.abs(responses).max(axis=0), impacts, 0.0)


def _require_control(holds: Sequence[Hold], impacts: Array) -> None:
    """In every period, the levers in use must be able to move the held variables at will."""
    held = np.zeros((max(len(hold.values) for hold in holds), len(holds)), bool)
    for column, hold in enumerate(holds):
        held[: len(hold.values), column] = hold.held
    for together in np.unique(held[held.any(axis=1)], axis=0):
        part = impacts[np.ix_(together, together)]
        for axis in (0, 1):
            part = part / np.maximum(np.abs(part).max(axis=axis, keepdims=True), 1e-300)
        if np.linalg.matrix_rank(part, tol=1e-9) < len(part):
            involved = [hold for hold, is_held in zip(holds, together, strict=True) if is_held]
            raise InputError(
                f"freeing {listed(hold.lever for hold in involved)} cannot hold "
                f"{listed(hold.variable for hold in involved)}: to first order, it has no "
                f"{'separate effect on each' if len(part) > 1 else 'effect on it'} within the "
                "period. Free another shock, or an equation by its name"
            )


def _warn_of_passed_limits(hold: Hold) -> None:
    for limit in hold.limits:
        if limit.is_passed(hold.values).any():
            message = (
                f"{hold.variable} is held beyond its limit of {limit.value:g}, so the bound "
                f"'{limit.bound.name}' is lifted in those periods"
            )
            warnings.warn(message, SepWarning, stacklevel=2)


def _equation(model: Model, lever: str) -> int | None:
    if lever in model.shocks:
        return None
    names = [equation.name for equation in model.equations[: len(model.variables)]]
    if names.count(lever) > 1:
        raise InputError(f"--free: several equations are called '{lever}'; give one another name")
    if lever not in names:
        hint = suggestion(str(lever), [*model.shocks, *names]) or "."
        raise InputError(f"--free: '{lever}' is no shock or equation{hint} {_choices(model)}")
    return names.index(lever)


def _choices(model: Model) -> str:
    names = [f"'{equation.name}'" for equation in model.equations[: len(model.variables)]]
    names.sort(key=lambda name: name.startswith("'equation "))
    return f"The shocks are {listed(model.shocks) or 'none'}; the equations, {listed(names)}."
