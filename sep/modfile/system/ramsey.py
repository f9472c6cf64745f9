"""Optimal policy under commitment: a planner's first-order conditions, as more equations.

With the objective U, the discount factor b and the model's equations E f = 0, the Lagrangian is

    E sum_t b^t L[t],    L[t] = U[t] + sum_i MULT_i[t] f_i[t].

A variable y[t] enters L[t-k] with a lead of k, so its condition is

    E sum_k b^-k dL[t-k]/dy[t] = 0.

Each multiplier is known in its own period, so this holds under risk for any lead or lag. Under a
limit on y the condition is complementary to that limit.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace

from sep.algebra.expression import ZERO, Expr, symbol, symbols, total, walk
from sep.algebra.gradient import gradients
from sep.algebra.timing import shifted
from sep.errors import Location, ModelError, counted
from sep.model.model import Equation
from sep.modfile.contents import DISCOUNT, EXOGENOUS, ModFile, Symbol
from sep.modfile.system.complementarity import Constraint, complement, limits_in
from sep.modfile.system.scope import ModelScope

SENSE = symbol("planner#sense")
"""1 if the objective is a loss and -1 if it is a utility, which the steady state will tell."""


@dataclass(frozen=True)
class Limit:
    variable: str
    is_floor: bool
    level: Expr
    condition: Expr
    """The variable's first-order condition."""
    location: Location


@dataclass(frozen=True)
class Planner:
    """What the steady state of a planner's problem needs. Its expressions are static."""

    choices: list[str]
    """The variables that the file declares."""
    multipliers: list[str]
    private: list[Equation]
    """The file's own equations."""
    conditions: list[Equation]
    """The first-order conditions, without the limits."""
    limits: list[Limit]
    slopes: dict[tuple[int, int, int], Expr]
    """If there are limits: of the conditions and then the equations, by row, choice and lead."""
    memory: list[tuple[str, int]]
    """The names and periods of the past that only the first-order conditions look at."""
    location: Location

    def remembered(self, levels: Mapping[str, float]) -> dict[tuple[str, int], float]:
        """That past at the steady state, as if the policy had always been in force."""
        return {(name, period): levels[name] for name, period in self.memory}


def derive(
    file: ModFile,
    scope: ModelScope,
    equations: Sequence[Equation],
    static: Callable[[list[Expr]], list[Expr]],
) -> tuple[list[Equation], list[Constraint], Planner]:
    """The conditions to add to the equations, and their bounds. It declares the multipliers."""
    policy = file.policy
    for name in policy.multipliers:  # of an earlier call, made before the whole file was read
        del file.symbols[name]
    policy.multipliers = []
    objective, variables = _objective(file, scope), file.names("var")
    assert policy.location
    _check_freedom(file, equations, policy.location)
    # An EXPECTATION is one more variable with its own equation, which the planner heeds too.
    choices = [*variables, *scope.hidden.equations]
    heeded = [*equations, *scope.hidden.equations.values()]
    _declare_multipliers(file, heeded)
    terms = [symbol(x) * eq.residual for x, eq in zip(policy.multipliers, heeded, strict=True)]
    roots = _conditions([objective, *terms], choices, scope.timeless)
    free = {
        name: Equation(root, f"optimal {name}", policy.location)
        for name, root in zip(choices, roots, strict=True)
    }
    bounded, constraints, limits = _limited(file, scope, free, static)

    def at_rest(timed: Sequence[Equation]) -> list[Equation]:
        pairs = zip(timed, static([eq.residual for eq in timed]), strict=True)
        return [replace(eq, residual=root) for eq, root in pairs]

    residuals = [eq.residual for eq in heeded]
    planner = Planner(
        choices=variables,
        multipliers=policy.multipliers,
        private=at_rest(equations),
        conditions=at_rest(list(free.values())),
        limits=limits,
        slopes=_slopes(roots + residuals, choices, static) if limits else {},
        memory=_memory(file.names("var", *EXOGENOUS), [objective, *residuals], roots),
        location=policy.location,
    )
    return bounded, constraints, planner


def _objective(file: ModFile, scope: ModelScope) -> Expr:
    given = file.policy.objective
    if given is None:
        raise ModelError("optimal policy needs a planner_objective", file.policy.location)
    scope.user = Equation(ZERO, "planner_objective", given.span.locate(given.node.at))
    objective = scope.build(given)
    if scope.detrended(objective) is not objective:
        message = "planner_objective holds a trend; write it, and the discount factor, without one"
        raise given.span.error(message, given.node.at)
    if any(x.name in file.predetermined for x in symbols([objective])):
        file.caution(
            "a predetermined variable in planner_objective is dated as in the model block; "
            "Dynare 5.3 takes its value at the end of the period",
            given.span.location,
        )
    chosen = {*file.names("var"), *scope.hidden.equations}
    if not any(x.name in chosen for x in symbols([objective])):
        raise given.span.error("planner_objective holds no endogenous variable", given.node.at)
    return objective


def _check_freedom(file: ModFile, equations: Sequence[Equation], location: Location) -> None:
    variables = set(file.names("var"))
    sizes = f"{counted(len(equations), 'equation')} for {counted(len(variables), 'variable')}"
    message = f"with {sizes} the planner has nothing to choose; leave the policy rule out"
    if len(equations) > len(variables):
        raise ModelError(message, location)
    if len(equations) == len(variables):
        file.caution(message, location)
    for equation in equations:
        gaps = [node.args[0] for node in walk([equation.residual]) if node.op == "switch"]
        if any(x.name in variables for x in symbols(gaps)):
            file.caution(
                "the planner's conditions hold on each side of this kink, and miss an optimum at "
                "the kink itself; state a limit on a variable in ramsey_constraints",
                equation.location,
            )


def _declare_multipliers(file: ModFile, equations: Sequence[Equation]) -> None:
    """Under Dynare's names. They are states, so results must hold them to be carried on."""
    for number, equation in enumerate(equations, 1):
        name = f"MULT_{number}"
        if name in file.symbols:
            message = f"'{name}' is the name of one of the planner's multipliers; choose another"
            raise ModelError(message, file.symbols[name].location)
        label = {"long_name": f"Multiplier on {equation.name}"}
        file.symbols[name] = Symbol("var", equation.location, label)
        file.policy.multipliers.append(name)


def _conditions(terms: list[Expr], choices: list[str], timeless: Container[str]) -> list[Expr]:
    """For each choice, the derivative of the Lagrangian whose terms in period t these are."""
    parts: dict[str, list[Expr]] = {name: [] for name in choices}
    for gradient in gradients(terms, {x for x in symbols(terms) if x.name in parts}):
        for x, slope in gradient.items():
            parts[x.name].append(symbol(DISCOUNT) ** -x.shift * shifted(slope, -x.shift, timeless))
    return [total(parts[name]) for name in choices]


def _limited(
    file: ModFile,
    scope: ModelScope,
    free: Mapping[str, Equation],
    static: Callable[[list[Expr]], list[Expr]],
) -> tuple[list[Equation], list[Constraint], list[Limit]]:
    """At a floor a loss must rise with the variable, and a utility must fall."""
    scope.timeless.add(SENSE.name)
    bounded, constraints, limits = dict(free), [], []
    for line in file.policy.limits:
        name, sides = limits_in(file, scope, line)
        location, residual = line.span.locate(line.node.at), bounded[name].residual
        if bounded[name] is free[name]:
            residual = SENSE * residual
        equation = Equation(residual, free[name].name, location)
        residual, new = complement(file, scope, equation, line, None)
        bounded[name] = replace(equation, residual=residual)
        # Without a residual, since its sign is not the user's to get wrong.
        constraints += [replace(each, residual=None) for each in new]
        for is_floor, level in sides:
            level, condition = static([level, free[name].residual])
            limits.append(Limit(name, is_floor, level, condition, location))
    return list(bounded.values()), constraints, limits


def _slopes(
    roots: list[Expr], choices: list[str], static: Callable[[list[Expr]], list[Expr]]
) -> dict[tuple[int, int, int], Expr]:
    column = {name: k for k, name in enumerate(choices)}
    found = gradients(roots, {x for x in symbols(roots) if x.name in column})
    places = [(row, column[x.name], x.shift) for row, each in enumerate(found) for x in each]
    slopes = static([slope for each in found for slope in each.values()])
    return dict(zip(places, slopes, strict=True))


def _memory(names: list[str], written: list[Expr], derived: list[Expr]) -> list[tuple[str, int]]:
    def depths(roots: list[Expr]) -> dict[str, int]:
        return {x.name: -x.shift for x in sorted(symbols(roots), key=lambda x: -x.shift)}

    known, needed = depths(written), depths(derived)
    return [
        (name, -age)
        for name in names
        for age in range(max(known.get(name, 0), 0), max(needed.get(name, 0), 1))
    ]
