"""The extended path: solve a tree, keep its root, and go on to the next period."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sep.algebra.expression import Evaluator
from sep.engine import seams
from sep.engine.block import STATUSES, Block
from sep.engine.fit_record import read_tails
from sep.errors import Failure, InputError, SolveError
from sep.kernel.workspace import Outcome
from sep.model.model import Array, Model
from sep.model.reported import lags_of, mark_undefined
from sep.model.scale import variable_scale
from sep.settings import Method
from sep.solve.continuation import Problem, without_trailing_zeros
from sep.solve.kernel_newton import KernelNewton
from sep.solve.newton import Marched
from sep.solve.period import PeriodSolver

WORK_A_CALL = 4e8
"""`Stack.work` in a call of the driver, which Ctrl-C cannot interrupt."""
_DIFFERENCE = 1e-3


def needs_fit(model: Model, method: Method) -> bool:
    """Risk has no effect at order 0, without shocks or without leads."""
    has_risk = len(model.live_shocks) and len(model.forward)
    return method.hybrid == "fitted" and method.order > 0 and bool(has_risk)


class Engine:
    """Simulates one model by one method. It keeps its last tree as the next warm start."""

    def __init__(
        self,
        model: Model,
        method: Method,
        *,
        fit: dict[str, Any] | None = None,
        fixed_end: bool = False,
        periods: float = 0,
    ) -> None:
        """`fit` is a set of tails from a store of the first release; see `FittedEngine`.

        `fixed_end` imposes the terminal values even where the model does not tend to them.
        `periods` is about how many it will solve; a long run gets code of its own.
        """
        self.model, self.fit, self.periods = model, fit, periods
        self.method = method.resolved(len(model.live_shocks))
        assert fit or not needs_fit(model, self.method), "`fitted.obtain.engine_for` makes the fit"
        self._set_up(fixed_end)

    def _set_up(self, fixed_end: bool) -> None:
        model, method, periods = self.model, self.method, self.periods
        tails = read_tails(model, self.fit) if self.fit else None
        self.solver = PeriodSolver(model, method, tails, fixed_end=fixed_end, periods=periods)
        self._binds = Evaluator([bound.binds for bound in model.bounds])
        self._periods_a_call = int(np.clip(WORK_A_CALL / self.solver.stack.work, 1, 2048))

    @property
    def measured_error(self) -> float:
        """The largest error that the kernel's audits have found, as a share of 1 + |value|."""
        newtons = (self.solver.newton, self.__dict__.get("abreast"))
        errors = [
            each.workspace.largest_error for each in newtons if isinstance(each, KernelNewton)
        ]
        return max(errors, default=0.0)

    def set_tails(self, coefficients: Array, terminal: Array) -> None:
        """Change the numbers in the `tails` that this engine was given."""
        self.solver.set_tails(coefficients, terminal)
        if self.__dict__.get("abreast"):
            self.solver.restart(self.__dict__["abreast"])

    def run(
        self, state: Array, shocks: Array, *, first_period: int = 1, announced: Array | None = None
    ) -> Block:
        """From last period's values, through the surprises `shocks` (periods, m).

        Agents know `announced` (rows, m) all along; its first row is the first period's.
        The block ends early, with a failure, at a period that has no solution.
        """
        state, shocks = np.asarray(state, float), np.asarray(shocks, float)
        news = without_trailing_zeros(announced)
        blocks = []
        for period in range(min(len(news), len(shocks))):
            problem = Problem(state, shocks[period], self._by_depth(news[period:]))
            blocks.append(self._solve(problem, first_period + period))
            if blocks[-1].failure:
                return Block.join(blocks)
            state = blocks[-1].values[-1]
        rest = shocks[len(blocks) :]
        in_stretches = self._lanes > 1 and len(rest) >= 2 * self._overlap + 4 * self._lanes
        run = self._run_in_stretches if in_stretches else self._run_alone
        return Block.join([*blocks, run(state, rest, first_period + len(blocks))])

    def run_many(
        self, states: Array, shocks: Array, *, first_period: int = 1, announced: Array | None = None
    ) -> list[Block]:
        """`run` for each of `states` (paths, n) and `shocks` (paths, periods, m)."""
        states, shocks = np.asarray(states, float), np.asarray(shocks, float)
        lanes = self._lanes if len(without_trailing_zeros(announced)) == 0 else 1
        blocks: list[Block] = []
        for start in range(0, len(states), lanes):
            some = slice(start, start + lanes)
            if len(states[some]) > 1:
                blocks += self._run_abreast(states[some], shocks[some], first_period)
            else:
                state, path = states[start], shocks[start]
                blocks.append(self.run(state, path, first_period=first_period, announced=announced))
        return blocks

    def differentiate(
        self, states: Array, shocks: Array, *, first_period: int = 1
    ) -> tuple[Array, Array]:
        """A period from each row of `states` and `shocks`, with its derivatives.

        Those are (rows, unknowns, `model.states` and then shocks). A row that has no solution is a
        SolveError, whose period counts the rows from `first_period`.
        """
        rows = enumerate(zip(states, shocks, strict=True), first_period)
        values, slopes = zip(
            *(self._with_slopes(*row, period) for period, row in rows), strict=True
        )
        return np.array(values), np.array(slopes)

    def _with_slopes(self, state: Array, shock: Array, period: int) -> tuple[Array, Array]:
        if isinstance(newton := self.solver.newton, KernelNewton):
            newton.pose()
            marched, slopes = newton.march_with_slopes(state, shock)
            if slopes is not None:
                mark_undefined(self.model, state, marched.values[0], shock[None])
                return marched.values[0, 0], slopes
            values = _only_period(self._rescue(Problem(state, shock), period))
            if isinstance(newton := self.solver.newton, KernelNewton):
                slopes = newton.march_with_slopes(state, shock, following=True)[1]
            if slopes is not None:
                return values, slopes
        return self._by_differences(state, shock, period)

    def _by_differences(self, state: Array, shock: Array, period: int) -> tuple[Array, Array]:
        """The slow twin of the kernel's derivatives, for SuperLU and for periods with guards."""
        model, point = self.model, np.concatenate([state, shock])
        columns = np.concatenate([model.states, len(state) + np.arange(len(shock))])
        spread = np.sqrt(np.diag(model.covariance))
        sizes = np.concatenate([variable_scale(model) / 100, np.where(spread > 0, spread, 0.01)])

        def solved(at: Array) -> Array:
            return _only_period(self._solve(Problem(at[: len(state)], at[len(state) :]), period))

        slopes = [
            (solved(point + move) - solved(point - move)) / (2 * move.sum())
            for move in np.diag(_DIFFERENCE * sizes)[columns]
        ]
        return solved(point), np.transpose(slopes)

    def foresee(self, state: Array, exogenous: Array) -> Array:
        """The perfect-foresight path over the whole horizon: (horizon, n)."""
        if self.method.order > 0:
            raise InputError("a perfect-foresight path needs --order 0")
        calm = np.zeros((self.method.horizon, len(self.model.shocks)))
        problem = Problem(np.asarray(state, float), calm[0], self._by_depth(exogenous))
        looks_ahead = self.solver.method.horizon == self.method.horizon
        block = (
            self._solve(problem, 1) if looks_ahead else self.run(state, calm, announced=exogenous)
        )
        if block.failure:
            raise SolveError(block.failure.message, block.failure)
        if not looks_ahead:
            return block.values
        values = self.solver.whole_tree(problem)
        mark_undefined(self.model, problem.state, values, self._by_depth(exogenous))
        return values

    @cached_property
    def abreast(self) -> KernelNewton:
        """The solver that puts several paths in one vector."""
        assert self.solver.kernel is not None
        newton = KernelNewton(self.solver.stack, self.solver.kernel, self._lanes)
        self.solver.restart(newton)
        return newton

    @cached_property
    def _lanes(self) -> int:
        """How many trees fit in one vector."""
        kernel = self.solver.kernel
        return max(kernel.width // len(self.solver.stack.tree.heads), 1) if kernel else 1

    @property
    def _at_rest(self) -> Array:
        return self.solver.rest.tree[0]

    @cached_property
    def _overlap(self) -> int:
        return seams.overlap(self.model)

    def _by_depth(self, known: Array) -> Array:
        padded = np.zeros((self.solver.method.horizon, len(self.model.shocks)))
        padded[: len(known)] = known[: len(padded)]
        return padded

    def _solve(self, problem: Problem, period: int) -> Block:
        newton, state, shocks = self.solver.newton, problem.state, problem.root_shock[None]
        newton.pose(announced=problem.announced)
        marched = newton.march(state[None], shocks[None])
        if marched.outcome == Outcome.CONVERGED:
            return self._block(marched, 0, state, shocks)
        return self._rescue(problem, period)

    def _rescue(self, problem: Problem, period: int) -> Block:
        stack = self.solver.stack
        rescued = self.solver.rescue(problem, period)
        if self.solver.stack is not stack:  # it has taken on guards
            self.__dict__.pop("abreast", None)
        if isinstance(rescued, Failure):
            return self._no_periods(rescued)
        shock = replace(problem, shock=rescued.scale * problem.shock).root_shock
        block = self._block(rescued.marched, 0, problem.state, shock[None])
        status = (
            "shrunk" if rescued.scale < 1 else "superlu" if rescued.fell_back else "continuation"
        )
        block.status[:], block.scale[:] = STATUSES.index(status), rescued.scale
        return block

    def _run_alone(self, state: Array, shocks: Array, first_period: int) -> Block:
        blocks, done = [self._no_periods()], 0
        while done < len(shocks) and not blocks[-1].failure:
            newton = self.solver.newton
            newton.pose()
            piece = shocks[done : done + self._periods_a_call]
            marched = newton.march(state[None], piece[None])
            if len(marched.steps):
                blocks.append(self._block(marched, 0, state, piece))
                state, done = blocks[-1].values[-1], done + len(blocks[-1])
            if marched.outcome != Outcome.CONVERGED:
                blocks.append(self._rescue(Problem(state, shocks[done]), first_period + done))
                state, done = [state, *blocks[-1].values][-1], done + 1
        return Block.join(blocks)

    def _run_abreast(self, states: Array, shocks: Array, first_period: int) -> list[Block]:
        """Paths in step. Where they fail together, each solves that period alone."""
        paths, periods = shocks.shape[:2]
        blocks = [[self._no_periods()] for _ in range(paths)]
        states, done, alive = states.copy(), 0, list(range(paths))
        while done < periods and alive:
            in_lanes = np.resize(alive, self._lanes)  # spare lanes repeat live paths
            piece = shocks[in_lanes, done : done + self._periods_a_call]
            marched = self.abreast.march(states[in_lanes], piece)
            for lane, path in enumerate(alive if len(marched.steps) else []):
                blocks[path].append(self._block(marched, lane, states[path], piece[lane]))
                states[path] = blocks[path][-1].values[-1]
            done += len(marched.steps)
            if marched.outcome != Outcome.CONVERGED:
                self.solver.restart(self.abreast)
                for path in alive:
                    block = self._solve(
                        Problem(states[path], shocks[path, done]), first_period + done
                    )
                    blocks[path].append(block)
                    states[path] = [states[path], *block.values][-1]
                alive, done = [path for path in alive if not blocks[path][-1].failure], done + 1
        return [Block.join(pieces) for pieces in blocks]

    def _run_in_stretches(self, state: Array, shocks: Array, first_period: int) -> Block:
        """One path as a stretch a lane. A stretch that misses its seam is solved again."""
        lanes, overlap = self._lanes, self._overlap
        stride = (len(shocks) - overlap) // lanes
        starts = stride * np.arange(lanes)
        guesses = np.vstack([state, np.tile(self._at_rest, (lanes - 1, 1))])
        rows = starts[:, None] + np.arange(stride + overlap)
        first, *others = self._run_abreast(guesses, shocks[rows], first_period)
        blocks, done = [first], stride + overlap
        for stretch in [*others, None]:
            if blocks[-1].failure:
                break
            state = blocks[-1].values[-1]
            if (
                stretch
                and not stretch.failure
                and seams.meets(self.model, state, stretch.values[overlap - 1])
            ):
                blocks.append(stretch.after(overlap))
            else:
                end = len(shocks) if stretch is None else done + stride
                blocks.append(self._run_alone(state, shocks[done:end], first_period + done))
            done += stride
        return Block.join(blocks)

    def _block(self, marched: Marched, path: int, state: Array, shocks: Array) -> Block:
        values, model = marched.values[path], self.model
        count = len(values)
        lags = lags_of(state, values)
        binding = (
            model.evaluate(self._binds, lags, values, marched.leads[path], shocks[:count]) > 0.5
        )
        mark_undefined(model, state, values, shocks)
        return Block(values, binding, np.zeros(count, np.int8), np.ones(count), marched.steps)

    def _no_periods(self, failure: Failure | None = None) -> Block:
        values = np.empty((0, len(self.model.unknowns)))
        binding = np.empty((0, len(self.model.bounds)), bool)
        return Block(
            values, binding, np.empty(0, np.int8), np.empty(0), np.empty(0, np.int64), failure
        )


def _only_period(block: Block) -> Array:
    if block.failure:
        raise SolveError(block.failure.message, block.failure)
    return np.asarray(block.values[0])
