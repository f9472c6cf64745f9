"""Continuation on a tree: from a solved period towards one that Newton cannot reach in one go."""

from dataclasses import dataclass, field

import numpy as np

from sep.algebra.continuation import FIRST_STRIDE, raise_share
from sep.kernel.workspace import MOST_STEPS, Outcome
from sep.model.model import Array
from sep.solve.newton import Marched, Newton

STEPS_A_STRIDE = 16
MOST_STRIDES = 500
LEAPS = (1, 0.5, 0.25, 0.1, 0.03)
"""Over a gap, as shares of the way that is left."""
FOLD_STEEPNESS = 5.0
"""How many times its average rate the solution must move at a stall to show a fold."""


@dataclass(frozen=True)
class Problem:
    """One period's problem."""

    state: Array
    shock: Array
    """The surprise."""
    announced: Array | None = None
    """Known shocks at each depth, the root's first."""
    risk: float = 1.0
    """The scale of future surprises."""

    @property
    def root_shock(self) -> Array:
        return self.shock if self.announced is None else self.shock + self.announced[0]

    def differs_in_shocks_alone(self, other: "Problem") -> bool:
        return self.risk == other.risk and np.array_equal(self.state, other.state, equal_nan=True)

    def towards(self, target: "Problem", share: float) -> "Problem":
        if share == 1:
            return target
        announced = None
        if target.announced is not None:
            start = 0.0 if self.announced is None else self.announced
            announced = start + share * (target.announced - start)
        return Problem(
            self.state + share * (target.state - self.state),
            self.shock + share * (target.shock - self.shock),
            announced,
            self.risk + share * (target.risk - self.risk),
        )


@dataclass(frozen=True)
class Solved:
    problem: Problem
    tree: Array


@dataclass
class Trail:
    """How far a continuation came."""

    start: Solved
    target: Problem
    last: Solved
    share: float = 0.0
    outcome: Outcome = Outcome.CONVERGED
    """Of the last stride."""
    steps: int = 0
    turned: bool = False
    """Whether a sign of the `Branch` changed on the way, at a pole or a jump."""
    slope: Array | None = field(default=None, repr=False)
    """The tree's move in the last good stride, for each unit of share."""

    @property
    def arrived(self) -> bool:
        return self.share == 1

    def problem_at(self, share: float) -> Problem:
        return self.start.problem.towards(self.target, share)

    def extend(self, solved: Solved, share: float, steps: int) -> None:
        with np.errstate(over="ignore"):
            self.slope = (solved.tree - self.last.tree) / (share - self.share)
        self.last, self.share, self.steps = solved, share, self.steps + steps

    def steepness(self) -> Array:
        """For each variable, its last rate over its average. At a fold the slope is infinite."""
        whole_move = np.abs(self.last.tree - self.start.tree).max(axis=0)
        if self.slope is None:
            return np.zeros_like(whole_move)
        rounding = 1e-7 * (1 + np.abs(self.start.tree[0]))
        return np.abs(self.slope).max(axis=0) * self.share / (whole_move + rounding)

    @property
    def met_fold(self) -> bool:
        """The solution turns back here: smoothly, or at the kink of a bound."""
        return self.outcome == Outcome.CYCLED or bool(self.steepness().max() > FOLD_STEEPNESS)


def attempt(newton: Newton, problem: Problem, most_steps: int = STEPS_A_STRIDE) -> Marched:
    """Newton from where it stands."""
    newton.pose(problem.risk, problem.announced)
    shocks = problem.root_shock[None, None]
    return newton.march(problem.state[None], shocks, following=True, most_steps=most_steps)


def shortest_stride(share: float) -> float:
    """A small part of the way so far."""
    return 1e-4 * max(share, 0.01)


def follow(newton: Newton, trail: Trail, stride: float = FIRST_STRIDE) -> Trail:
    """Extend the trail until it arrives or stalls.

    A stride that changes a sign of the `Branch` has left it, unless the shortest one does too.
    """
    branch, poles = newton.stack.branch, np.zeros((0, 0, 0), bool)

    def stride_to(share: float, _: Solved) -> Solved | None:
        nonlocal poles
        problem = trail.problem_at(share)
        result = attempt(newton, problem)
        trail.outcome, accepted = result.outcome, result.outcome == Outcome.CONVERGED
        poles = branch.past_poles(problem.state[None], result.values, result.leads)
        watching = accepted and not trail.turned
        if watching and (poles.any() or newton.orientation() * branch.orientation < 0):
            trail.turned = accepted = share - trail.share < shortest_stride(trail.share)
        if not accepted:
            newton.start_from(trail.last.tree)
            return None
        trail.extend(Solved(problem, newton.tree_values()), share, int(result.steps[0]))
        return trail.last

    newton.start_from(trail.last.tree)
    raise_share(
        stride_to,
        trail.last,
        share=trail.share,
        stride=stride,
        shortest=shortest_stride,
        most=MOST_STRIDES,
        leap=lambda: _leap(newton, trail),
    )
    if trail.arrived and trail.turned:
        branch.admit(poles)
    return trail


def _leap(newton: Newton, trail: Trail) -> tuple[float, Solved] | None:
    """Where an equation jumps, the solution can have a gap, and go on beyond it."""
    for leap in LEAPS if newton.stack.branch.has_jumps else ():
        share = 1 - (1 - leap) * (1 - trail.share)
        problem = trail.problem_at(share)
        newton.start_from(trail.last.tree)
        result = attempt(newton, problem, MOST_STEPS)
        converged = result.outcome == Outcome.CONVERGED
        if converged and newton.orientation() * newton.stack.branch.orientation >= 0:
            trail.extend(Solved(problem, newton.tree_values()), share, int(result.steps[0]))
            return share, trail.last
    return None


def without_trailing_zeros(announced: Array | None) -> Array:
    if announced is None:
        return np.zeros((0, 0))
    rows = np.flatnonzero(np.any(announced, axis=1))
    return np.asarray(announced, float)[: rows.max(initial=-1) + 1]
