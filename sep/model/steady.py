"""The deterministic steady state: from steady_state_model, a Python function, or a search."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sep.errors import InputError, Location, ModelError
from sep.model.equations import System
from sep.model.expression import Evaluator, Expr, apply, constant, rewrite, symbol, symbols
from sep.model.model import Equation
from sep.model.modfile import EXOGENOUS, ModFile, Numbers, needed
from sep.model.roots import CLOSE, find_root, sizes
from sep.model.scalars import NumberScope, assignment, unassigned
from sep.model.spelling import listed, suggestion
from sep.model.syntax import parse
from sep.model.text import Span

ROUGH = 1e-5
"""The largest residual that Dynare lets pass. Such a steady state is refined, not refused."""


@dataclass(frozen=True)
class SteadyState:
    levels: dict[str, float]
    """Of the declared variables, endogenous and exogenous."""
    parameters: Numbers
    given: dict[str, float] = field(default_factory=dict)
    """What steady_state_model or the Python function returned."""


class NotFound(ModelError):
    """The search for a steady state failed."""


def fold(roots: Sequence[Expr], values: Mapping[Expr, Expr]) -> list[Expr]:
    """Substitute the values. A limit at infinity takes its bound away."""

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op in ("add", "sub") and any(math.isinf(arg.value) for arg in args):
            return apply(node.op, *[arg if arg.is_constant else 0 for arg in args])
        return values.get(node)

    return rewrite(roots, rule)


def parameter_values(file: ModFile, parameters: Numbers, roots: Sequence[Expr]) -> dict[Expr, Expr]:
    """The parameters that the expressions hold; an error for the first without a value."""
    held = {x.name for x in symbols(roots)}
    names = [name for name in file.names("parameters") if name in held]
    for name in sorted(names, key=lambda name: name not in parameters):
        if name not in parameters:
            raise unassigned(file, name)
        needed(parameters[name])
    return {symbol(name): constant(needed(parameters[name])) for name in names}


def computed_parameters(file: ModFile) -> dict[str, float]:
    """The parameters that steady_state_model sets, from the values as they stand."""
    if file.steady_function:
        return {}
    given = _run_block(file, file.parameters, file.levels)
    return {name: value for name, value in given.items() if file.kind(name) == "parameters"}


def _run_block(file: ModFile, parameters: Numbers, levels: Mapping[str, float]) -> dict[str, float]:
    given: dict[str, float] = {}

    def lookup(name: str) -> float | ModelError | None:
        kind = file.kind(name)
        if name in given or kind == "var":
            return given.get(name)
        if kind == "parameters":
            return parameters[name] if name in parameters else unassigned(file, name)
        return levels.get(name, 0.0) if kind else file.workspace.get(name)

    scope = NumberScope(file, lookup)
    undefined: dict[str, Span] = {}
    for line in file.steady_block:
        name, right = _target(file, line)
        given[name] = scope.value(parse(right), right)
        if math.isnan(given[name]) or (file.kind(name) == "var" and math.isinf(given[name])):
            undefined.setdefault(name, line)
        else:
            undefined.pop(name, None)
    for name in filter(file.kind, undefined):
        first = next(iter(undefined))
        cause = (
            "" if first == name else f", since '{first}' (line {undefined[first].location.line}) is"
        )
        value = "NaN" if math.isnan(given[name]) else "infinite"
        raise undefined[name].error(f"the steady state of '{name}' is {value}{cause}")
    return {name: value for name, value in given.items() if name in file.symbols}


def _target(file: ModFile, line: Span) -> tuple[str, Span]:
    sides = assignment(line)
    if sides is None and line.text.startswith("["):
        raise line.error(
            "this calls a MATLAB function, which is not run; "
            "pass a Python function as steady_state, or give a guess in initval instead"
        )
    if sides is None:
        raise line.error("expected NAME = VALUE in steady_state_model")
    name = sides[0]
    if file.kind(name) in EXOGENOUS:
        raise line.error(f"'{name}' is exogenous; give its value in initval")
    if name in file.overrides:
        message = f"--set {name}: steady_state_model computes it here; set what it depends on"
        raise InputError(message, line.location)
    return sides


def _run_function(
    file: ModFile, parameters: Numbers, levels: Mapping[str, float]
) -> dict[str, float]:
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
    return given


def solve(
    file: ModFile,
    system: System,
    parameters: Numbers,
    levels: Mapping[str, float],
    *,
    effort: float = 1.0,
) -> SteadyState:
    """The steady state at the exogenous `levels`; the endogenous ones are a guess."""
    run = _run_function if file.steady_function else _run_block
    given = run(file, parameters, levels)
    parameters = parameters | {k: v for k, v in given.items() if file.kind(k) == "parameters"}
    exogenous = {name: levels.get(name, 0.0) for name in file.names(*EXOGENOUS)}
    for name, level in exogenous.items():
        if not math.isfinite(level):
            raise ModelError(f"the level of '{name}' is {level}", file.symbols[name].location)
    residuals = [equation.residual for equation in system.static]
    values = parameter_values(file, parameters, residuals)
    residuals = fold(residuals, values | {symbol(k): constant(v) for k, v in exogenous.items()})
    point = {symbol(name): given.get(name, levels.get(name, 0.0)) for name in file.names("var")}
    complete = all(x.name in given for x in point)
    if complete or (file.steady_block and not file.steady_function):
        point = _verified(file, system, residuals, point, given)
    elif misses(system.static, residuals, point, 1e-14):
        point = _searched(file, system, residuals, point, effort)
    return SteadyState({x.name: v for x, v in point.items()} | exogenous, parameters, given)


def misses(
    equations: Sequence[Equation],
    residuals: Sequence[Expr],
    point: Mapping[Expr, float],
    share: float,
    allowance: float = 0.0,
) -> list[tuple[Equation, float]]:
    """The residuals above `allowance` plus a `share` of their terms, the worst first."""
    terms = sizes(residuals)
    values = iter(Evaluator([*residuals, *(t for row in terms for t in row)])(point.__getitem__))
    found = [(equation, float(next(values))) for equation in equations]
    limits = [allowance + share * max(abs(next(values)) for _ in row) for row in terms]
    missed = [
        x for x, limit in zip(found, limits, strict=True) if not abs(x[1]) <= limit < math.inf
    ]
    return sorted(missed, key=lambda miss: -abs(miss[1]) if math.isfinite(miss[1]) else -math.inf)


def described(missed: Sequence[tuple[Equation, float]]) -> str:
    return listed((f"{value:.3g} in {eq}".replace("nan in", "NaN in") for eq, value in missed), 5)


def _verified(
    file: ModFile,
    system: System,
    residuals: list[Expr],
    point: dict[Expr, float],
    given: Mapping[str, float],
) -> dict[Expr, float]:
    if not misses(system.static, residuals, point, CLOSE, 1e-12):
        return point
    missed = misses(system.static, residuals, point, 100 * CLOSE, ROUGH)
    if missed:
        source = "the steady-state function" if file.steady_function else "steady_state_model"
        omitted = [x.name for x in point if x.name not in given]
        hint = f"; it gives no value to {listed(omitted)}" if omitted else ""
        message = f"{source} does not solve the model: the residual is {described(missed)}{hint}"
        raise ModelError(message, missed[0][0].location)
    refined, unsolved = find_root(residuals, point, effort=0.01)
    near = all(abs(refined[x] - value) <= 0.01 * (1 + abs(value)) for x, value in point.items())
    if near and not unsolved:
        return refined
    missed = misses(system.static, residuals, point, CLOSE, 1e-12)
    file.caution(f"the steady state is rough: {described(missed)}", missed[0][0].location)
    return point


def _searched(
    file: ModFile, system: System, residuals: list[Expr], guess: dict[Expr, float], effort: float
) -> dict[Expr, float]:
    point, unsolved = find_root(residuals, guess, effort=effort)
    if not unsolved:
        return point
    equations = [system.static[row] for row in unsolved]
    block = [residuals[row] for row in unsolved]
    missed = misses(equations, block, point, 1e-14) or [(equations[0], math.nan)]
    held = {x.name for x in symbols(block)}
    raise NotFound(
        f"no steady state was found: the best point leaves a residual of {described(missed)}. "
        f"Give better guesses in initval for {listed(x.name for x in guess if x.name in held)}, "
        "a steady_state_model block, or a Python function as steady_state",
        missed[0][0].location or Location(file.name),
    )
