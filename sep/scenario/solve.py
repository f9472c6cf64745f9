"""Solving a scenario: at once under perfect foresight, and otherwise period after period."""

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sep.algebra.expression import Expr
from sep.engine.block import OUTSIDE, Block
from sep.engine.engine import Engine
from sep.engine.fitted import warn_of_outside
from sep.engine.horizon import HardPeriod, check_horizon
from sep.errors import SepWarning, SolveError
from sep.model.model import Array
from sep.scenario.inputs import added, padded
from sep.scenario.plan import ScenarioPlan
from sep.settings import Progress

SETTLED = 1e-8
"""Our own horizon is doubled until that moves no value by this share of 1 + |value|."""
MOST_DOUBLINGS = 5
WORTH_A_WARNING = 1e-3
"""The effect of the horizon, as a share of the variable's range."""
_HARDEST = 3


@dataclass(frozen=True)
class SolvedScenario:
    plan: ScenarioPlan
    """As it was solved, which may be with a longer horizon than was planned."""
    block: Block
    engine: Engine


def solve(plan: ScenarioPlan, progress: Progress | None = None) -> SolvedScenario:
    solution = _solve(plan, progress)
    if plan.holds and not _is_sound(solution) and (exact := _by_shocks_alone(plan)):
        other = _solve(exact, None)
        if not (other.block.failure and solution.block.failure):
            solution = other
    if not len(plan.model.forward):
        return solution
    if not plan.at_once:
        check_horizon(plan.model, plan.method, _hard_periods(solution))
        warn_of_outside(int(np.count_nonzero(solution.block.status == OUTSIDE)))
        return solution
    return solution if solution.block.failure else _with_horizon_checked(solution)


def along(plan: ScenarioPlan, values: Array, shocks: Array, roots: list[Expr]) -> Array:
    """The expressions' values on a path: (periods, expressions)."""
    model = plan.model
    last = model.steady_state if plan.terminal is None else plan.terminal
    return model.along(roots, np.vstack([plan.state, values, last]), shocks)


def _solve(plan: ScenarioPlan, progress: Progress | None) -> SolvedScenario:
    engine = plan.engine()
    if progress:
        progress(0, plan.periods)
    if not (plan.at_once and len(plan.model.forward)):
        return SolvedScenario(plan, plan.run(engine, progress=progress), engine)
    state, blocks = plan.state, []
    for first, following in pairwise([*plan.learning, plan.periods + 1]):
        method = replace(plan.method, horizon=plan.method.horizon - first + 1)
        own = engine if first == 1 else replace(plan, method=method).engine()
        blocks.append(_foresee(replace(plan, state=state), own, first, following - first))
        if blocks[-1].failure:
            break
        state = blocks[-1].values[-1]
        if progress:
            progress(following - 1, plan.periods)
    return SolvedScenario(plan, Block.join(blocks), engine)


def _foresee(plan: ScenarioPlan, engine: Engine, first: int, count: int) -> Block:
    """So many periods of the path that agents expect in period `first`, from `plan.state`."""
    if plan.terminal is not None:
        engine.set_tails(np.zeros(0), plan.terminal)
    shocks = padded(plan.expected_in(first), engine.method.horizon)
    surprise = plan.surprises[first - 1 : first]
    root = engine.run(plan.state, surprise, first_period=first, announced=added(shocks, -surprise))
    if root.failure:
        return root
    values = engine.foresee(plan.state, shocks)
    binds = along(plan, values, shocks, [bound.binds for bound in plan.model.bounds])
    status, steps = np.repeat(root.status, count), np.zeros(count, np.int64)
    return Block(values[:count], binds[:count] > 0.5, status, np.ones(count), steps)


def _is_sound(solution: SolvedScenario) -> bool:
    """Whether it is solved, with each bound binding where a hold relies on that."""
    plan, block = solution.plan, solution.block
    names = [bound.name for bound in plan.model.bounds]
    return not block.failure and all(
        block.binding[np.flatnonzero(met), names.index(limit.bound.name)].all()
        for hold in plan.holds
        for limit in hold.limits
        if (met := limit.is_met(hold.values[: len(block)])).any()
    )


def _by_shocks_alone(plan: ScenarioPlan) -> ScenarioPlan | None:
    """Holds at a limit with no help from the bound: shocks put the variable just on it."""
    sides = [plan.model.shocks.index(hold.signals[2].name) for hold in plan.holds]
    announced, surprises = plan.announced.copy(), plan.surprises.copy()
    if not (announced[:, sides].any() or surprises[:, sides].any()):
        return None
    announced[:, sides] = surprises[:, sides] = 0
    return replace(plan, announced=announced, surprises=surprises)


def _hard_periods(solution: SolvedScenario) -> list[HardPeriod]:
    """The first and the last period, and those that end furthest from the steady state."""
    plan, values = solution.plan, solution.block.values
    steady, states = plan.model.steady_state, np.vstack([plan.state, values])
    distances = np.nan_to_num(np.abs(values - steady) / (1 + np.abs(steady))).max(axis=1)
    rows = {0, len(values) - 1, *np.argsort(distances)[-_HARDEST:]} if len(values) else set()
    return [HardPeriod(states[row], plan.expected_in(row + 1)) for row in sorted(rows)]


def _with_horizon_checked(solution: SolvedScenario) -> SolvedScenario:
    """Lengthen a horizon that is ours until it no longer matters; of any other, only warn."""
    for doubling in range(1, MOST_DOUBLINGS + 1):
        plan = solution.plan
        method = replace(plan.method, horizon=max(2 * plan.method.horizon, 400))
        try:
            longer = _solve(replace(plan, method=method, terminal=None), None)
            if longer.block.failure:
                raise SolveError(longer.block.failure.message)
        except SolveError as error:
            message = (
                f"the path may owe its existence to its end in period {plan.method.horizon:,}, "
                f"as with a --horizon of {method.horizon:,} none was found: {error}"
            )
            warnings.warn(message, SepWarning, stacklevel=2)
            break
        values = longer.block.values
        if np.allclose(solution.block.values, values, SETTLED, SETTLED, equal_nan=True):
            break
        if not plan.horizon_is_ours or doubling == MOST_DOUBLINGS:
            _warn_of_horizon(solution, longer)
            break
        solution = longer
    return solution


def _warn_of_horizon(solution: SolvedScenario, longer: SolvedScenario) -> None:
    plan, declared = solution.plan, len(solution.plan.model.variables)
    values = longer.block.values[:, :declared]
    gaps = np.abs(solution.block.values[:, :declared] - values)
    ranges = np.ptp(np.vstack([values, plan.model.steady_state[:declared]]), axis=0)
    shares = np.nan_to_num(gaps / (ranges + 1e-4 * (1 + np.abs(values))))
    if shares.max() <= WORTH_A_WARNING:
        return
    period, variable = np.unravel_index(shares.argmax(), shares.shape)
    end = f"period {plan.method.horizon + 1:,}"
    if plan.terminal is None:
        cause, advice = f"the steady state is imposed too early, in {end}", "Raise --horizon."
    else:
        cause = f"the file's terminal values, in {end}, are not the steady state"
        advice = "If they are only a guess, add `steady;` after them."
    message = (
        f"{cause}: that moves {plan.model.variables[variable]} by {gaps[period, variable]:.2g} "
        f"in period {period + 1:,}. {advice}"
    )
    warnings.warn(message, SepWarning, stacklevel=2)
