"""The engine of `--hybrid fitted`, for which a period is one small system of equations."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sep.algebra.continuation import raise_share
from sep.engine.block import OUTSIDE, STATUSES, Block
from sep.engine.engine import Engine
from sep.engine.fit_record import TAILS, CheckedFit, Record, future_key, read_expectations
from sep.errors import Failure, SepWarning, SolveError, counted
from sep.kernel.fitted import Fit
from sep.kernel.layout import FITTED_LANES
from sep.model.model import Array, Model
from sep.model.reported import lags_of, mark_undefined, reported
from sep.settings import Method
from sep.solve.continuation import Problem
from sep.solve.fitted import FINE_STEP, FittedSolver, Periods
from sep.solve.period import CALM_PERIODS, shrunk_scales

_VALUES_A_CALL = 2**20
_LIKELY = 0.01
"""Of the largest weight: about three standard deviations."""
_FIRST_PERIODS = 256


def make_engine(
    model: Model, method: Method, fit: Record | None = None, *, periods: float = 0
) -> Engine:
    """The kind of engine that can use this fit, if there is one."""
    kind = FittedEngine if fit and fit.get("format") != TAILS else Engine
    return kind(model, method, fit=fit, periods=periods)


def warn_of_outside(periods: int) -> None:
    if periods:
        message = (
            f"in {counted(periods, 'period')} the economy is outside the region in which the fit "
            "holds, so the errors there are well above method_error. Their solver_status is "
            f"{OUTSIDE} (outside); with a risk so large, an equilibrium may not exist there"
        )
        warnings.warn(message, SepWarning, stacklevel=3)


class FittedEngine(Engine):
    """Each period depends on its state and shock alone, and not on what was solved before."""

    def _set_up(self, fixed_end: bool) -> None:
        assert self.fit is not None
        split, fits = read_expectations(self.model, self.fit)
        self.periods_solver = solver = FittedSolver(self.model, split)
        orientation = solver.oriented(fits[""].fit).orientation
        self.fits = fits | {
            "": replace(fits[""], fit=replace(fits[""].fit, orientation=orientation))
        }
        """By `future_key`."""
        self._step = max(FINE_STEP * self.method.tolerance / Method().tolerance, FINE_STEP / 10)
        self._step = min(self._step, 100 * FINE_STEP)
        self._last: Periods | None = None
        """Of `differentiate`."""

    @property
    def measured_error(self) -> float:
        return 0.0

    def run_many(
        self, states: Array, shocks: Array, *, first_period: int = 1, announced: Array | None = None
    ) -> list[Block]:
        if announced is not None and np.any(announced):
            return super().run_many(states, shocks, first_period=first_period, announced=announced)
        return self._run_abreast(np.asarray(states, float), np.asarray(shocks, float), first_period)

    def differentiate(
        self, states: Array, shocks: Array, *, first_period: int = 1
    ) -> tuple[Array, Array]:
        if self.method.solver != "kernel":
            return super().differentiate(states, shocks, first_period=first_period)
        model, solver, lags = self.model, self.periods_solver, self.padded(states)
        size, terms = len(model.unknowns), len(solver.split.terms)
        count = terms + len(model.states) + len(model.shocks)
        solve = partial(solver.solve, self.fits[""].fit, step=self._step, slopes=count)
        if self._last and len(self._last.values) == len(lags):
            solved = solver.solve_again(self._last, lags, shocks[:, None])
        else:
            solved = self._last = solve(lags, shocks[:, None].copy())
        values, slopes = (
            solved.values[:, 0, :size].copy(),
            solved.slopes[:, 0, :size, terms:].copy(),
        )
        for row in np.flatnonzero(~solved.solved[:, 0]).tolist():
            problem = Problem(states[row], shocks[row])
            rescued = self._rescued(self.fits[""].fit, problem, first_period + row)
            if isinstance(rescued, Failure):
                raise SolveError(rescued.message, rescued)
            again = solve(lags[[row]], shocks[[row], None], start=rescued[1].values, checked=False)
            values[row], slopes[row] = again.values[0, 0, :size], again.slopes[0, 0, :size, terms:]
        return values, slopes

    def _with_slopes(self, state: Array, shock: Array, period: int) -> tuple[Array, Array]:
        return self._by_differences(state, shock, period)

    def padded(self, states: Array) -> Array:
        """With room for the split's copies, which no period reads from its state."""
        extra = len(self.periods_solver.split.unknowns) - states.shape[-1]
        return np.concatenate([states, np.zeros((*states.shape[:-1], extra))], axis=-1)

    @cached_property
    def _lanes(self) -> int:
        return FITTED_LANES

    @property
    def _at_rest(self) -> Array:
        return self.fits[""].fit.centre[: len(self.model.unknowns)]

    def _by_depth(self, known: Array) -> Array:
        return known

    def _run_alone(self, state: Array, shocks: Array, first_period: int) -> Block:
        return self._run_abreast(state[None], shocks[None], first_period)[0]

    def _run_abreast(self, states: Array, shocks: Array, first_period: int) -> list[Block]:
        """A path solves a hard period apart, and joins the others in the next call."""
        paths, periods = shocks.shape[:2]
        blocks: list[list[Block]] = [[] for _ in range(paths)]
        states, done, alive = (
            self.padded(states),
            np.zeros(paths, int),
            np.arange(paths * bool(periods)),
        )
        while len(alive):
            # Calls grow while all goes well, since a failure wastes the rest of one.
            longest = max(_VALUES_A_CALL // (len(alive) * states.shape[1]), 1)
            count = min(periods - done[alive].min(), longest, _FIRST_PERIODS + done[alive].min())
            rows = np.minimum(done[alive, None] + np.arange(count), periods - 1)
            piece = shocks[alive[:, None], rows]
            solved = self._march(self.fits[""].fit, states[alive], piece)
            outside = self._outside(self.fits[""], self.fits[""].fit, solved.values)
            good = np.minimum(np.cumprod(solved.solved, axis=1).sum(axis=1), periods - done[alive])
            found = self._blocks_of(solved, good, states[alive], piece, outside)
            for lane, path in enumerate(alive):
                state = states[path]
                blocks[path].append(found[lane])
                done[path] += good[lane]
                states[path] = solved.values[lane, good[lane] - 1] if good[lane] else state
                if good[lane] < count and done[path] < periods:
                    problem = Problem(
                        states[path, : len(self.model.unknowns)], shocks[path, done[path]]
                    )
                    blocks[path].append(
                        block := self._solve(problem, first_period + int(done[path]))
                    )
                    done[path] = periods if block.failure else done[path] + 1
                    states[path] = state if block.failure else self.padded(block.values[0])
            alive = alive[done[alive] < periods]
        return [Block.join(pieces or [self._no_periods()]) for pieces in blocks]

    def _march(self, fit: Fit, states: Array, shocks: Array) -> Periods:
        solver = self.periods_solver
        if self.method.solver == "kernel":
            return solver.solve(fit, states, shocks, chained=True, step=self._step)
        values = np.full((*shocks.shape[:2], states.shape[1]), np.nan)
        for path, state in enumerate(states):
            for period, shock in enumerate(shocks[path]):
                if (state := solver.solve_by_superlu(fit, state, shock)) is None:
                    break
                values[path, period] = state
        # The kernel only adds what binds, and rejects a solution on the wrong branch.
        solved = solver.solve(fit, states, shocks, chained=True, start=values.copy())
        return replace(solved, values=values)

    def _solve(self, problem: Problem, period: int) -> Block:
        known = (
            np.zeros((1, len(problem.shock))) if problem.announced is None else problem.announced
        )
        checked, later = self.fits[future_key(known[1:])], self.fits[future_key(known[2:])].fit
        state, scale, status = self.padded(problem.state), 1.0, "newton"
        solved = self._march(checked.fit, state[None], problem.root_shock[None, None])
        if not solved.solved.all():
            rescued = self._rescued(checked.fit, problem, period)
            if isinstance(rescued, Failure):
                return self._no_periods(rescued)
            scale, solved = rescued
            status = "shrunk" if scale < 1 else "continuation"
        outside = self._outside(checked, later, solved.values) & (scale == 1)
        shock = replace(problem, shock=scale * problem.shock).root_shock
        (block,) = self._blocks_of(solved, [1], state[None], shock[None, None], outside)
        block.status[~outside[0]], block.scale[:] = STATUSES.index(status), scale
        return block

    def _outside(self, checked: CheckedFit, later: Fit, values: Array) -> np.ndarray:
        """The periods that end far from the fit's cloud, and where it is measured to be wrong."""
        solver, points = self.periods_solver, values.reshape(-1, values.shape[2])
        outside = checked.is_far(points[:, solver.split.inputs]) & np.isfinite(points[:, 0])
        far = np.flatnonzero(outside)
        for rows in np.split(far, range(1024, len(far), 1024)) if len(far) else ():
            errors = solver.misfit(checked.fit, later, points[rows], checked.nodes, checked.weights)
            outside[rows] = ~(np.abs(errors) <= checked.tolerance).all(axis=1)
        return outside.reshape(values.shape[:2])

    def _blocks_of(
        self, solved: Periods, lengths: Iterable[int], states: Array, shocks: Array, outside: Array
    ) -> list[Block]:
        """The first so many periods of each path."""
        size = len(self.model.unknowns)
        values, status = solved.values[..., :size].copy(), (OUTSIDE * outside).astype(np.int8)
        self._mark_undefined_ahead(states[:, :size], values, shocks)
        mark_undefined(self.model, states[:, :size], values, shocks)
        binding = solved.binds > 0.5
        return [
            Block(values[k, :n], binding[k, :n], status[k, :n], np.ones(n), solved.steps[k, :n])
            for k, n in enumerate(lengths)
        ]

    def _mark_undefined_ahead(self, states: Array, paths: Array, shocks: Array) -> None:
        """A reported expectation is NaN if its argument is undefined at the likely nodes' ends."""
        expecting = [each for each in reported(self.model) if each.expects]
        if not expecting:
            return
        checked = self.fits[""]
        lags, values, shocks = (
            x.reshape(-1, x.shape[2]) for x in (lags_of(states, paths), paths, shocks)
        )
        likely = checked.nodes[checked.weights >= _LIKELY * checked.weights.max()]
        ends = np.unique(np.r_[likely.argmin(axis=0), likely.argmax(axis=0)])
        nodes = np.tile(likely[ends], (len(values), 1, 1))
        later = self.periods_solver.solve(checked.fit, self.padded(values), nodes)
        for each in expecting:
            now = (lags[:, None], values[:, None], later.values, shocks[:, None])
            undefined = np.isnan(self.model.evaluate(each.marker, *now)[..., 0]) & later.solved
            values[undefined.any(axis=1), each.column] = np.nan

    def _rescued(self, fit: Fit, problem: Problem, period: int) -> tuple[float, Periods] | Failure:
        """Follow the solution from the fit's centre to the state, and then raise the shock."""
        solver, state, calm = self.periods_solver, self.padded(problem.state), 0 * problem.shock
        known = problem.root_shock - problem.shock

        def follow(start: Periods, *ends: tuple[Array, Array]) -> tuple[float, Periods]:
            def attempt(share: float, last: Periods) -> Periods | None:
                lag, shock = ((1 - share) * a + share * b for a, b in ends)
                values = last.values.copy()
                found = solver.solve(fit, lag[None], shock[None, None], start=values, checked=False)
                return found if found.solved.all() else None

            return raise_share(attempt, start)

        centre = solver.solve(fit, fit.centre[None], known[None, None], checked=False)
        share, unshocked = follow(centre, (fit.centre, state), (known, known))
        if share < 1:
            lag = fit.centre + (share + 0.01) * (state - fit.centre)
            return self._failure(fit, lag, known, unshocked, period, share, by_shock=False)
        share, solved = follow(unshocked, (state, state), (known, problem.root_shock))
        if share == 1:
            return 1.0, solved
        if self.method.on_failure != "shrink":
            shock = known + (share + 0.01) * problem.shock
            return self._failure(fit, state, shock, solved, period, share, by_shock=True)
        after = np.tile(calm, (1, CALM_PERIODS, 1))
        for scale in shrunk_scales(share):
            end, solved = follow(unshocked, (state, state), (known, known + scale * problem.shock))
            if end == 1 and solver.solve(fit, solved.values[0], after, chained=True).solved.all():
                return scale, solved
        return 0.0, unshocked

    def _failure(
        self,
        fit: Fit,
        lag: Array,
        shock: Array,
        last: Periods,
        period: int,
        share: float,
        by_shock: bool,
    ) -> Failure:
        solver, model = self.periods_solver, self.model
        values = last.values[0] if last.solved.all() else fit.centre[None]
        start = values - self._newton_step(fit, lag, shock, values)
        residuals = solver.residuals(fit, lag, shock, start)[0, : len(model.equations)]
        if not np.isfinite(start).all():
            residuals = solver.residuals(fit, lag, shock, values)[0, : len(model.equations)]
        index = int(
            np.nan_to_num(
                np.abs(residuals * solver.kernel.weights[: len(residuals)]), nan=np.inf
            ).argmax()
        )
        way = "of the shock" if by_shock else "of the way to this period's state, without a shock"
        advice = (
            "Try a smaller shock, or --on-failure shrink." if by_shock else "Try smaller shocks."
        )
        message = (
            f"period {period}: no solution. Continuation stalled at "
            f"{np.floor(1000 * share) / 10:g}% {way}. "
            f"Just past it the largest residual, {residuals[index]:.1e}, is in "
            f"{model.equations[index]}. {advice}"
        )
        name, residual = model.equations[index].name, float(abs(residuals[index]))
        return Failure(period, name, residual, False, share if by_shock else None, message)

    def _newton_step(self, fit: Fit, lag: Array, shock: Array, values: Array) -> Array:
        """It meets every linear equation, which leaves those that are to blame."""
        residuals, jacobian = self.periods_solver.linearised(fit, lag, shock, values[0])
        if not np.isfinite(jacobian).all():
            return np.full_like(residuals, np.nan)
        return np.asarray(np.linalg.lstsq(jacobian, residuals, rcond=None)[0])
