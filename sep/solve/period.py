"""One period, by all means in turn: Newton, continuation, SuperLU, and a smaller shock."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sep.errors import Failure, ModelError, SepWarning, SolveError
from sep.kernel.build import Kernel, build_kernel
from sep.kernel.system import System, Tails
from sep.kernel.workspace import Outcome
from sep.model.model import Array, Model
from sep.model.reported import Reported, reported
from sep.resources import available_bytes
from sep.settings import Method
from sep.solve import kernel_newton, placement, superlu
from sep.solve.branch import Branch
from sep.solve.continuation import Problem, Solved, Trail, attempt, follow
from sep.solve.diagnosis import diagnose, residuals_at, warn_of_jumps
from sep.solve.ending import terminal_rule
from sep.solve.memory import require_memory
from sep.solve.newton import Marched, Newton, Stack
from sep.solve.quadrature import quadrature, quadrature_size
from sep.solve.risk import risk_correction
from sep.solve.rules import first_order
from sep.solve.tree import Tree, TreeSize

SHRINK_FACTOR = 0.9
SMALLEST_SCALE = 0.02
CALM_PERIODS = 20
"""A shrunk shock must leave a state from which so many periods without shocks have a solution."""


def shrunk_scales(most: float) -> Iterator[float]:
    """The sizes up to `most` at which a shock without a solution is tried, the largest first."""
    scale = 1.0
    while scale > SMALLEST_SCALE:
        scale *= SHRINK_FACTOR
        if scale <= most:
            yield scale


@dataclass(frozen=True)
class Rescued:
    """A period that Newton alone did not solve."""

    marched: Marched
    fell_back: bool
    scale: float = 1.0


def needs_tree(model: Model) -> bool:
    """Without leads the later periods do not matter, and need not even have a solution."""
    return bool(len(model.forward))


def _require_slopes(system: System) -> None:
    for _, row, column in np.argwhere(~np.isfinite(system.steady_jacobian))[:1]:
        equation = system.model.equations[row]
        raise ModelError(
            f"'{equation.name}' has no derivative in {system.model.unknowns[column]} at the steady "
            "state, where it takes a root of zero. Write a kink with abs, max or min",
            equation.location,
        )


class PeriodSolver:
    def __init__(
        self,
        model: Model,
        method: Method,
        tails: Tails | None = None,
        *,
        fixed_end: bool = False,
        periods: float = 0,
        guarded: Sequence[Reported] = (),
    ) -> None:
        """`method` is resolved. A run of many `periods` gets faster code.

        The `guarded` variables may be undefined. Guards cost time, so `rescue` adds them as needed.
        """
        self.method = method if needs_tree(model) else replace(method, order=0, horizon=1)
        self._fixed_end, self._periods = fixed_end, periods
        self._set_up(model, tails, guarded)

    def _set_up(self, model: Model, tails: Tails | None, guarded: Sequence[Reported]) -> None:
        method, rule = self.method, first_order(model)
        system = System(model, tails, np.hstack([rule.ghx, rule.ghu]), guarded=guarded)
        _require_slopes(system)
        size = TreeSize.of(method, quadrature_size(model, method))
        self._superlu_bytes = superlu.bytes_a_node(len(system.scale), len(system.states))
        uses_kernel = method.solver == "kernel"
        require_memory(
            method, size, placement.bytes_a_node(system) if uses_kernel else self._superlu_bytes
        )
        steady_rule = rule.ghx
        nodes = quadrature(model, method)
        correction = risk_correction(model, method, nodes)
        self.kernel: Kernel | None = None
        if uses_kernel:
            self.kernel = build_kernel(system, steady_rule, size.tails, self._periods * size.nodes)
            require_memory(method, size, placement.bytes_a_node(system, self.kernel))
        warn_of_jumps(system, steady_rule)
        tree = Tree.of(method, len(nodes.weights))
        ending = terminal_rule(system, method.ending, fixed_end=self._fixed_end)
        branch = Branch(model)
        self.stack = Stack(
            system, tree, nodes, correction, method.tolerance, ending, branch, self._periods
        )
        vars(self).pop("_superlu", None)
        self.newton: Newton = (
            kernel_newton.KernelNewton(self.stack, self.kernel) if self.kernel else self._superlu
        )
        self._fell_back = False
        self._unguarded = [each for each in reported(model) if each not in guarded]
        self._lenient: PeriodSolver | None = None
        """With every guard. It serves only the periods that fail here, as each must be marked."""
        self.rest = self._find_rest()
        self.restart(self.newton)

    def set_tails(self, coefficients: Array, terminal: Array) -> None:
        """Change the numbers in the tails' equations, which needs no new code."""
        system = self.stack.system
        system.tails = replace(system.tails, coefficients=coefficients, terminal=terminal)
        self._lenient = None
        self.newton.start_from(self.rest.tree)
        if attempt(self.newton, self.rest.problem).outcome == Outcome.CONVERGED:
            self.rest = Solved(self.rest.problem, self.newton.tree_values())
        else:
            self.rest = self._find_rest()
        self.restart(self.newton)

    def restart(self, newton: Newton) -> None:
        """A cold start."""
        newton.pose()
        newton.start_from(self.rest.tree)

    def rescue(self, problem: Problem, period: int) -> Rescued | Failure:
        """Follow the solution from the steady state, so that it is the one connected to it."""
        while self._lenient is None:
            rescued = self._rescue(problem, period)
            if not self._unguarded or (isinstance(rescued, Rescued) and rescued.scale == 1):
                return rescued
            self._add_guards()
        self.restart(self.newton)
        rescued = self._lenient.rescue(problem, period)
        if isinstance(rescued, Rescued):
            solved = replace(problem, shock=rescued.scale * problem.shock)
            tree = self._marked(solved, self._lenient.newton.tree_values())
            rescued.marched.values[0, 0] = tree[0]
        return rescued

    def _add_guards(self) -> None:
        """First for the reported variables that hold no expectation, and then for all."""
        model, tails = self.stack.system.model, self.stack.system.tails
        with warnings.catch_warnings(action="ignore", category=SepWarning):  # given before
            if all(each.expects for each in self._unguarded):
                self._lenient = PeriodSolver(
                    model, self.method, tails, fixed_end=self._fixed_end, guarded=reported(model)
                )
            else:
                self._set_up(model, tails, [each for each in reported(model) if not each.expects])

    def _marked(self, problem: Problem, tree: Array) -> Array:
        """A lenient solver's tree, with NaN where this one's equations are undefined."""
        residuals = residuals_at(self.newton, problem, tree)
        for each in self._unguarded:
            tree[~np.isfinite(residuals[:, each.row]), each.column] = np.nan
        return tree

    def _rescue(self, problem: Problem, period: int) -> Rescued | Failure:
        self._fell_back = False
        trail = self._reach(problem)
        shrunk = None if trail.arrived else self._shrink(trail)
        if not (trail.arrived or shrunk):
            failure = diagnose(self.newton, trail, period)
            self.restart(self.newton)
            return failure
        scale, solved = shrunk or (1.0, trail.last)
        marched = self._polish(solved)
        if marched.outcome != Outcome.CONVERGED:
            return diagnose(self.newton, trail, period)
        marched = replace(marched, steps=marched.steps + trail.steps)
        return Rescued(marched, self._fell_back, scale)

    def whole_tree(self, problem: Problem) -> Array:
        """Every node of the problem just solved, each as precise as the root."""
        if self._lenient and isinstance(self._lenient.rescue(problem, 1), Rescued):
            return self._marked(problem, self._lenient.whole_tree(problem))
        tree = self.newton.tree_values()
        for _ in range(2):
            marched = self._polish(Solved(problem, tree))
            if marched.outcome != Outcome.CONVERGED:
                start = Solved(problem, tree)
                trail = Trail(start, problem, start, outcome=marched.outcome)
                failure = diagnose(self.newton, trail, 1)
                raise SolveError(failure.message, failure)
            tree = self.newton.tree_values()
        return tree

    def _polish(self, solved: Solved) -> Marched:
        """Linearise every node again and converge; `newton` is left holding the tree."""
        self.newton.start_from(solved.tree)
        marched = attempt(self.newton, solved.problem)
        if marched.outcome != Outcome.CONVERGED and self.kernel:
            self._fell_back = True
            self._superlu.start_from(solved.tree)
            marched = attempt(self._superlu, solved.problem)
            self.newton.start_from(self._superlu.tree_values())
        return marched

    @cached_property
    def _superlu(self) -> Newton:
        return superlu.SuperLUNewton(self.stack)

    def _find_rest(self) -> Solved:
        """The tree at the steady state. Its risk is raised from zero, as it can overshoot."""
        system = self.stack.system
        calm = Problem(system.tails.terminal, np.zeros(len(system.model.shocks)), risk=0.0)
        riskless = Solved(calm, np.tile(system.tails.terminal, (self.stack.tree.size, 1)))
        self.newton.start_from(riskless.tree)
        if attempt(self.newton, calm).outcome == Outcome.CONVERGED:
            self.stack.branch.orientation = self.newton.orientation()
        trail = self._follow(riskless, replace(calm, risk=1.0), stride=0.5)
        return trail.last if trail.arrived else riskless

    def _reach(self, problem: Problem) -> Trail:
        """The trail that arrives, or else the one that best shows why none does."""
        direct = self._follow(self.rest, problem, confirm=False)
        if direct.arrived:
            return direct
        if problem.shock.any():
            unshocked = replace(problem, shock=np.zeros_like(problem.shock))
        else:
            unshocked = replace(problem, announced=None)
        to_state = self._follow(self.rest, unshocked)
        return self._follow(to_state.last, problem) if to_state.arrived else to_state

    def _follow(
        self, start: Solved, target: Problem, stride: float = 0.25, confirm: bool = True
    ) -> Trail:
        """Where the kernel stalls and no fold explains it, SuperLU takes over."""
        trail = follow(self.newton, Trail(start, target, start), stride)
        if trail.arrived or trail.met_fold or not (confirm and self.kernel):
            return trail
        if self._superlu_bytes * self.stack.tree.size > available_bytes():
            return trail
        # One short stride tells whether it does any better, and saves it many slow failures.
        self._superlu.start_from(trail.last.tree)
        nudged = start.problem.towards(target, min(trail.share + 1e-3, 1.0))
        if attempt(self._superlu, nudged).outcome != Outcome.CONVERGED:
            return trail
        self._fell_back = True
        return follow(self._superlu, trail, stride)

    def _shrink(self, trail: Trail) -> tuple[float, Solved] | None:
        """The largest power of `SHRINK_FACTOR` at which the shock has a solution, or zero."""
        start, target = trail.start.problem, trail.target
        only_shock_differs = start.differs_in_shocks_alone(target)
        if self.method.on_failure != "shrink" or not (only_shock_differs and target.shock.any()):
            return None
        for scale in shrunk_scales(trail.share):
            smaller = self._follow(trail.start, start.towards(target, scale), confirm=False)
            if smaller.arrived and self._recovers(smaller.last):
                return scale, smaller.last
        return 0.0, trail.start

    def _recovers(self, solved: Solved) -> bool:
        """Right at a fold, the next periods would have no solution whatever their shocks."""
        self.newton.pose()
        calm = np.zeros((1, CALM_PERIODS, len(solved.problem.shock)))
        return self.newton.march(solved.tree[:1], calm).outcome == Outcome.CONVERGED
