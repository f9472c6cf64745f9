"""Saying why a period has no solution, or why its solution may miss the tolerance."""

import itertools
import warnings
from dataclasses import replace

import numpy as np

from sep.algebra.expression import both_sides
from sep.errors import Failure, SepWarning
from sep.kernel.system import System
from sep.kernel.workspace import Outcome
from sep.model.bounds import steady_branches
from sep.model.model import Array
from sep.solve.continuation import FOLD_STEEPNESS, Problem, Trail, attempt, shortest_stride
from sep.solve.newton import Newton
from sep.solve.stacked import StackedEquations, TreePoint

MOST_NAMED = 8
_JUMPS = " An equation that jumps at a threshold can leave a gap in which there is no solution."
_NO_SOLVER_HELPS = " The solution itself ends at a fold, so a stronger solver would not help."
_LONG_HORIZON = 20
_STALLS = {
    Outcome.NOT_FINITE: "beyond it an equation is undefined",
    Outcome.SINGULAR: "beyond it the Jacobian is singular",
    Outcome.DIVERGED: "beyond it Newton's method does not converge",
}


def diagnose(newton: Newton, trail: Trail, period: int) -> Failure:
    """`trail` is the continuation that stalled."""
    model = newton.stack.system.model
    undefined = _undefined_ahead(newton, trail)
    residual, index, depth = undefined or _largest_residual(newton, trail)
    if undefined:
        trail = replace(trail, outcome=Outcome.NOT_FINITE, slope=None)
    equation = model.equations[index]
    ahead = "" if depth == 1 else f", {depth - 1} period{'s' * (depth > 2)} ahead"
    if np.isfinite(residual):
        misfit = f"Just past it the largest residual, {residual:.1e}, is in {equation}{ahead}."
    else:
        misfit = f"Just past it the residual is undefined ({residual}) in {equation}{ahead}."
    start, target = trail.start.problem, trail.target
    raises_shock = start.differs_in_shocks_alone(target)
    if raises_shock:
        way = "of the shock" if target.shock.any() else "of the announced shocks"
        advice = "Try a smaller shock, or --on-failure shrink." if target.shock.any() else ""
    elif start.risk < target.risk:
        way = "of the risk of future shocks, so even the steady state has no solution"
        advice = "Try smaller variances, a lower --order, --hybrid 0 or --hybrid fitted."
    else:
        way = "of the way from the steady state to this period's state, even without a shock"
        advice = "The earlier periods went too far: try smaller shocks, or a lower --order."
    stall, horizon = _stall(newton, trail, way), newton.stack.tree.horizon
    if horizon >= _LONG_HORIZON and depth > 0.9 * horizon:
        other = "" if newton.stack.terminal_rule.any() else ", or --ending rule"
        stall = stall.removesuffix(_NO_SOLVER_HELPS)
        advice = (
            "That is at the end of the horizon, which may itself be the cause. Try a longer "
            f"--horizon{other}. {advice}"
        )
    sentences = [f"period {period}: no solution.", stall, misfit, advice]
    share, message = trail.share if raises_shock else None, " ".join(sentences).strip()
    return Failure(period, equation.name, residual, trail.met_fold, share, message)


def _stall(newton: Newton, trail: Trail, way: str) -> str:
    where = f"at {np.floor(1000 * trail.share) / 10:g}% {way}"
    has_jumps = newton.stack.branch.has_jumps
    if not trail.met_fold:
        cause = _STALLS.get(trail.outcome, "it took too many short strides")
        hint = _JUMPS if has_jumps and trail.outcome == Outcome.DIVERGED else ""
        return f"Continuation met no fold, but stalled {where}: {cause}.{hint}"
    model = newton.stack.system.model
    steepness = trail.steepness()[: len(model.variables)]
    # States come first, since it is through them that a runaway feeds itself.
    ranked = sorted(range(len(steepness)), key=lambda i: (i not in model.states, -steepness[i]))
    running = [model.variables[i] for i in ranked if steepness[i] > FOLD_STEEPNESS]
    if running:
        others = f" and {len(running) - MOST_NAMED} more" if len(running) > MOST_NAMED else ""
        cause = (
            f"{', '.join(running[:MOST_NAMED])}{others} run{'s' * (len(running) == 1)} away there"
        )
    else:
        names = ", ".join(f"'{bound.name}'" for bound in model.bounds) or "a kink"
        cause = f"beyond it no choice of the periods in which {names} binds is consistent"
        if has_jumps:
            return f"Continuation met a fold or a jump {where}: {cause}.{_JUMPS}"
    return f"Continuation met a fold {where}: {cause}.{_NO_SOLVER_HELPS}"


def _undefined_ahead(newton: Newton, trail: Trail) -> tuple[float, int, int] | None:
    """As `_largest_residual`, if going straight on by a hair leaves an equation's domain."""
    hair = 2 * shortest_stride(trail.share)
    with np.errstate(all="ignore"):
        values = trail.last.tree + (0.0 if trail.slope is None else hair * trail.slope)
    problem = trail.problem_at(trail.share + hair)
    residuals = residuals_at(newton, problem, values)
    nodes, indices = np.nonzero(~np.isfinite(residuals))
    if not len(nodes):
        return None
    depths = newton.stack.tree.depths[nodes]
    first = depths.argmin()
    return (
        abs(float(residuals[nodes[first], indices[first]])),
        int(indices[first]),
        int(depths[first]),
    )


def _largest_residual(newton: Newton, trail: Trail) -> tuple[float, int, int]:
    """The residual, its equation and its depth, where Newton comes closest just past the stall.

    Before any step, it would only name the equation that the shock enters.
    """
    stack = newton.stack
    target = trail.problem_at(min(trail.share + 0.05, 1.0))

    def scaled(residuals: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.nan_to_num(np.abs(residuals) / stack.system.equation_scale, nan=np.inf)

    candidates = []
    # From the fold itself, where the Jacobian is singular, the first step may be wild.
    for start, steps in itertools.product((trail.start, trail.last), (2, 3, 5)):
        newton.start_from(start.tree)
        attempt(newton, target, steps)
        values = newton.tree_values()
        finite = values if np.isfinite(values).all() else trail.last.tree
        candidates.append(residuals_at(newton, target, finite))
    best = min(candidates, key=lambda residuals: scaled(residuals).max())
    node, index = np.unravel_index(scaled(best).argmax(), best.shape)
    return abs(float(best[node, index])), int(index), int(stack.tree.depths[node])


def residuals_at(newton: Newton, problem: Problem, values: Array) -> Array:
    shocks = newton.stack.node_shocks(problem.risk, problem.announced)
    shocks[0] = problem.root_shock
    point = TreePoint(np.nan_to_num(problem.state), values, shocks, problem.risk**2)
    return StackedEquations(newton.stack).linearise(point).residuals


def warn_of_jumps(system: System, steady_rule: Array) -> None:
    """At a jump at the steady state, no tolerance can tell which side a tail is on.

    That does no harm if all that jumps is an indicator on which no other period depends.
    """
    model = system.model
    jumps = np.zeros(len(model.equations))
    for gap in steady_branches(model, model.residuals)[1]:
        first, second = map(model.evaluate, both_sides(model.residuals, gap))
        jumps += np.abs(first - second)
    jumping = np.flatnonzero(jumps > 1e-9 * system.equation_scale)
    if not len(jumping):
        return
    impact = system.impact(steady_rule) * system.scale / system.equation_scale[:, None]
    moves = np.abs(np.linalg.pinv(impact))[np.union1d(model.states, model.forward)]
    for index in jumping[moves[:, jumping].max(axis=0, initial=0.0) > 1e-9]:
        message = (
            f"{model.equations[index]} jumps exactly at the steady state. Once an expected path is "
            "that near, rounding decides its side, and results can miss the tolerance by far. "
            "Move the threshold a little."
        )
        warnings.warn(message, SepWarning, stacklevel=2)
