"""The deterministic steady state: verified where the user gives it, and otherwise searched for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from sep.algebra.continuation import raise_share
from sep.algebra.expression import (
    Evaluator,
    Expr,
    constant,
    substitute,
    symbol,
    symbols,
)
from sep.algebra.newton import CLOSE, Point
from sep.algebra.roots import find_root, free_unknowns, nearest_root, only_root
from sep.errors import ModelError, listed
from sep.model.model import Equation
from sep.modfile.contents import EXOGENOUS, ModFile, Numbers
from sep.modfile.optimum import planned
from sep.modfile.residuals import ROUGH, described, fold, misses, parameter_values
from sep.modfile.stated import Given, stated_values
from sep.modfile.system.equations import SymbolicSystem


@dataclass(frozen=True)
class SteadyState:
    levels: dict[str, float]
    """Of the declared variables, endogenous and exogenous."""
    parameters: Numbers
    given: dict[str, float] = field(default_factory=dict)
    """What steady_state_model or the Python function returned."""


class NotFound(ModelError):
    """The search for a steady state failed."""


def steady_state(
    file: ModFile,
    system: SymbolicSystem,
    parameters: Numbers,
    levels: Mapping[str, float],
    *,
    effort: float = 1.0,
) -> SteadyState:
    """The steady state at the exogenous `levels`; the endogenous ones are a guess."""
    exogenous = {name: levels.get(name, 0.0) for name in file.names(*EXOGENOUS)}
    for name, level in exogenous.items():
        if not math.isfinite(level):
            raise ModelError(f"the level of '{name}' is {level}", file.symbols[name].location)
    if system.planner:
        return _of_planner(file, system, parameters, {**levels, **exogenous}, effort)
    residuals = [equation.residual for equation in system.static]
    residuals = fold(residuals, {symbol(k): constant(v) for k, v in exogenous.items()})
    stated = stated_values(file, parameters, levels)
    if file.script_is_guess and not file.has_steady_formulas and not file.steady_function:
        given, levels = _as_guess(file, stated, parameters, levels)
    else:
        given = _inferred(file, stated, residuals, parameters, levels)
    parameters = parameters | {k: v for k, v in given.items() if file.kind(k) == "parameters"}
    residuals = fold(residuals, parameter_values(file, parameters, residuals))
    point = {symbol(name): given.get(name, levels.get(name, 0.0)) for name in file.names("var")}
    complete = all(x.name in given for x in point)
    if complete or file.has_steady_formulas:
        point = _verified(file, system, residuals, point, given)
    else:
        point = _at_given_levels(
            file, system, residuals, _searched(system, residuals, point, effort), point
        )
    return SteadyState({x.name: v for x, v in point.items()} | exogenous, parameters, given)


def _of_planner(
    file: ModFile,
    system: SymbolicSystem,
    parameters: Numbers,
    levels: Mapping[str, float],
    effort: float,
) -> SteadyState:
    if found := planned(file, system, parameters, levels, effort):
        levels, given = found
        computed = {k: v for k, v in given.items() if file.kind(k) == "parameters"}
        return SteadyState(levels, parameters | computed, given)
    raise NotFound(
        "no steady state of the planner's problem was found. Give better guesses in initval, "
        "or give the steady state for any level of the instruments in steady_state_model",
        file.policy.location,
    )


def follow(
    solve_at: Callable[[float, Mapping[str, float]], SteadyState], start: SteadyState
) -> SteadyState | None:
    """Continuation: `solve_at(share, guess)` from a share of 0, which `start` solves, to 1."""

    def attempt(share: float, last: SteadyState) -> SteadyState | None:
        try:
            return solve_at(share, last.levels)
        except NotFound:
            return None

    share, found = raise_share(attempt, start, most=60)
    return found if share == 1 else None


def _inferred(
    file: ModFile,
    given: Given,
    residuals: list[Expr],
    parameters: Numbers,
    levels: Mapping[str, float],
) -> dict[str, float]:
    """The given values, with MATLAB's outputs at the values that make the equations hold."""
    outputs: Point = {}
    if given.unknown:
        values = {symbol(name): constant(levels.get(name, 0.0)) for name in file.names("var")}
        values |= {symbol(name): value for name, value in given.values.items()}
        residuals = fold(residuals, values)
        residuals = fold(residuals, parameter_values(file, parameters, residuals))
        guess = dict.fromkeys(symbols(given.values.values()), 0.0)
        guess |= {x: levels[k] for k, x in given.values.items() if x in guess and k in levels}
        inferred = only_root(residuals, guess) if guess else {}
        for name, span in (source for x, source in given.unknown.items() if x in guess):
            if inferred is None:
                raise span.error(
                    f"'{name}' is MATLAB code, which is not run, and the model does not reveal "
                    "what it returns; pass a Python function as the steady state"
                )
            message = f"'{name}' is MATLAB code; what it returns is inferred from the model"
            file.caution(f"{message}, which may have other steady states too", span.location)
        outputs = inferred or {}
    found = Evaluator(list(given.values.values()))(outputs.__getitem__)
    return dict(zip(given.values, map(float, found), strict=True))


def _as_guess(
    file: ModFile, given: Given, parameters: Numbers, levels: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """The parameters that plain formulas change, and the levels with theirs as a better guess."""
    known = {name: x.value for name, x in given.values.items() if math.isfinite(x.value)}
    guess = {name: known.pop(name) for name in file.names("var") if name in known}
    return {k: v for k, v in known.items() if v != parameters.get(k)}, {**levels, **guess}


def _verified(
    file: ModFile,
    system: SymbolicSystem,
    residuals: list[Expr],
    point: Point,
    given: Mapping[str, float],
) -> Point:
    rough = misses(system.static, residuals, point, CLOSE, CLOSE)
    if not rough:
        return point
    if missed := misses(system.static, residuals, point, 100 * CLOSE, ROUGH):
        source = "the steady-state function" if file.steady_function else "steady_state_model"
        omitted = [x.name for x in point if x.name not in given]
        hint = f"; it gives no value to {listed(omitted)}" if omitted else ""
        message = f"{source} does not solve the model: the residual is {described(missed)}{hint}"
        raise ModelError(message + _sign_hint(system, missed), missed[0][0].location)
    refined, unsolved = find_root(residuals, point, effort=0.01)
    near = all(abs(refined[x] - value) <= 0.01 * (1 + abs(value)) for x, value in point.items())
    if near and not unsolved:
        return refined
    message = f"the steady state is not exact: the residual is {described(rough)}"
    file.caution(message, rough[0][0].location)
    return point


def _sign_hint(system: SymbolicSystem, missed: Sequence[tuple[Equation, float]]) -> str:
    places = {equation.location for equation, _ in missed}
    for c in system.constraints:
        if c.residual is not None and c.location in places:
            return (
                f". Either '{c.variable}' is past its limit, or the residual has the wrong sign: "
                "left side less right side must be positive at a floor and negative at a ceiling"
            )
    return ""


def _searched(system: SymbolicSystem, residuals: list[Expr], guess: Point, effort: float) -> Point:
    point, unsolved = find_root(residuals, guess, effort=effort)
    if not unsolved:
        return point
    if not misses(system.static, residuals, guess, 1e-14):
        return guess  # a root, but with an infinite slope; `check` will name the equation
    equations = [system.static[row] for row in unsolved]
    block = [residuals[row] for row in unsolved]
    missed = misses(equations, block, point, 1e-14) or [(equations[0], math.nan)]
    held = {x.name for x in symbols(block)}
    raise NotFound(
        f"no steady state was found: the best point leaves a residual of {described(missed)}. "
        f"Give better guesses in initval for {listed(x.name for x in guess if x.name in held)}, "
        f"or give the steady state in steady_state_model or as a Python function"
        + _sign_hint(system, missed),
        missed[0][0].location,
    )


def _at_given_levels(
    file: ModFile, system: SymbolicSystem, residuals: list[Expr], found: Point, guess: Point
) -> Point:
    """With a unit root there are many steady states. The guess at a state picks one of them."""
    dated = symbols(equation.residual for equation in system.equations)
    lagged, led = ({symbol(x.name) for x in dated if x.shift * sign > 0} for sign in (-1, 1))
    if all(found[x] == guess[x] for x in found if x in lagged):
        return found
    named = file.initval.levels if file.initval else {}
    # A stock, such as debt, goes before what only follows it, such as consumption with a habit.
    states = sorted(
        (x for x in found if x in lagged), key=lambda x: (x.name not in named, x in led)
    )
    held = {x: guess[x] for x in free_unknowns(residuals, found, states)}

    def attempt(share: float, last: Point) -> Point | None:
        levels = {x: share * level + (1 - share) * found[x] for x, level in held.items()}
        others = {x: level for x, level in last.items() if x not in held}
        fixed = substitute(residuals, {x: constant(level) for x, level in levels.items()})
        root = nearest_root(fixed, others) if others else {}
        if root is None or misses(system.static, residuals, root | levels, 100 * CLOSE, CLOSE):
            return None
        return last | root | levels

    share, moved = raise_share(attempt, found, stride=1, most=20) if held else (0, found)
    return moved if share == 1 else found
