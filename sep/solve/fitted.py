"""One period, given fitted expectations: by the kernel, or by its slow twin."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sep.algebra.expression import ZERO, Array, Evaluator, symbol
from sep.algebra.gradient import gradients
from sep.kernel.driver.load import load_driver
from sep.kernel.fitted import PROGRAMS, Fit, FittedKernel
from sep.kernel.layout import FITTED_LANES, FITTED_STEPS
from sep.kernel.machine import target_cpu
from sep.kernel.system import Integers
from sep.kernel.workspace import FittedWorkspace, aligned_zeros
from sep.model.expectations import Split
from sep.model.model import Model
from sep.solve.branch import Branch

FINE_STEP = 1e-7
"""Newton ends after a step this small, as a share of 1 + |value|. The error is about its square."""
_LOOSE = 1e3
"""The unit, in a coarse solve, of an unknown on which no other period depends."""


@dataclass(frozen=True)
class Periods:
    """Each array starts (paths, periods). A period without a solution has NaN values."""

    values: Array
    terms: Array
    """Of the period before, as this period's shock has made them come out."""
    gaps: Array
    binds: Array
    steps: Integers
    slopes: Array
    """Of each unknown: by each term's index, then by each state, then by each shock."""
    work: FittedWorkspace

    @property
    def solved(self) -> np.ndarray:
        return self.steps > 0


class FittedSolver:
    """It keeps nothing between calls, so threads may share it."""

    def __init__(self, model: Model, split: Split) -> None:
        branch = Branch(model)
        self.model, self.split, self._has_jumps = model, split, branch.has_jumps
        self.kernel = FittedKernel(model, split, branch.poles)
        self._unit = np.minimum(self.kernel.scale, 1)
        self._feeds_back = np.isin(range(len(self._unit)), [*split.inputs, *model.forward])
        self._driver = load_driver(target_cpu(), "fitted")
        self._addresses = {name: self.kernel.code.address(name) for name in PROGRAMS}

    def solve(
        self,
        fit: Fit,
        states: Array,
        shocks: Array,
        *,
        chained: bool = False,
        start: Array | None = None,
        step: float = FINE_STEP,
        slopes: int = 0,
        checked: bool = True,
    ) -> Periods:
        """From `states` (paths, unknowns), under `shocks` (paths, periods, shocks).

        The periods follow each other if `chained`; otherwise each is the path's first. `start` is
        overwritten. So many `slopes` are found.
        A `checked` solution lies on the same side of every fold and pole as the centre's.
        """
        kernel, split, model = self.kernel, self.split, self.model
        size, terms, shape = len(split.unknowns), len(split.terms), shocks.shape[:2]
        values = np.empty((*shape, size)) if start is None else start
        # The driver reads through bare pointers.
        assert states.shape == (shape[0], size) and shocks.shape[2] == len(model.shocks)
        assert values.shape == (*shape, size)
        assert values.flags.c_contiguous and size + 1 + slopes <= kernel.row_length
        reports = np.empty((*shape, terms + len(split.gaps) + len(split.binds)))
        steps, found = np.empty(shape, np.int64), np.empty((*shape, size, slopes))
        work = FittedWorkspace()
        work.set(**fit.tables, **self._addresses, **self._description)
        vectors = {
            "row": kernel.slots.report + 1 + reports.shape[2],
            "matrix": size * kernel.row_length,
            "atoms": 2 * work.atom_count,
            "features": work.feature_count,
            "sums": work.depth_count * terms + 1,
            "by_atom": work.atom_count * terms,
        } | dict.fromkeys(("steps", "guesses", "misses"), size)
        work.set(**{name: aligned_zeros(FITTED_LANES * count) for name, count in vectors.items()})
        work.set(shared=kernel.shared_values(fit), nonzeros=np.zeros(size), tolerance=step)
        work.set(states_in=states, shocks_in=shocks, steps_out=steps)
        work.set(values_out=values, reports_out=reports, report_count=reports.shape[2])
        work.set(paths=shape[0], periods=shape[1], chained=chained, warm=start is not None)
        work.set(slopes_out=found, slope_count=slopes, orientation=fit.orientation * checked)
        work.set(unit=np.where(self._feeds_back | (step <= 100 * FINE_STEP), self._unit, _LOOSE))
        self._driver.march(work)
        parts = np.split(reports, [terms, terms + len(split.gaps)], axis=2)
        return Periods(values, parts[0], parts[1], parts[2], steps, found, work)

    def solve_again(self, earlier: Periods, states: Array, shocks: Array) -> Periods:
        """As `earlier` was solved, and over its arrays, which saves most of a small call's time."""
        arrays = earlier.work.arrays
        arrays["states_in"][:], arrays["shocks_in"][:] = states, shocks
        self._driver.march(earlier.work)
        return earlier

    def oriented(self, fit: Fit) -> Fit:
        """With the sign of the Jacobian at its centre taken for that of the right branch."""
        calm = np.zeros((1, 1, len(self.model.shocks)))
        for sign in () if self._has_jumps else (fit.orientation or 1.0, -fit.orientation or -1.0):
            signed = fit if sign == fit.orientation else replace(fit, orientation=sign)
            if 0 < self.solve(signed, fit.centre[None], calm).steps[0, 0] <= FITTED_STEPS:
                return signed
        return fit

    def misfit(self, fit: Fit, later: Fit, points: Array, nodes: Array, weights: Array) -> Array:
        """How far each term's index is at the points from what the next period makes of it."""
        solved = self.solve(later, points, np.tile(nodes, (len(points), 1, 1)))
        measured = means(weights * solved.solved, solved.terms)
        return fit.indices_of(measured) - fit.indices(points[:, self.split.inputs])

    def residuals(self, fit: Fit, state: Array, shock: Array, values: Array) -> Array:
        """By NumPy, for rows of `values`."""
        terms = fit.expectations(values[:, self.split.inputs])
        return self.kernel.evaluate(self.kernel.residuals, state, values, shock, terms)

    def linearised(
        self, fit: Fit, state: Array, shock: Array, values: Array
    ) -> tuple[Array, Array]:
        """The residuals, and their Jacobian by differences."""
        moves = 1e-8 * (self._unit + np.abs(values))
        found = self.residuals(fit, state, shock, values + np.vstack([0 * moves, np.diag(moves)]))
        return found[0], (found[1:] - found[0]).T / moves

    def solve_by_superlu(self, fit: Fit, state: Array, shock: Array) -> Array | None:
        """The kernel's slow twin, which shares no generated code and no table with it."""
        from scipy.sparse import csc_array, linalg

        values = fit.guess @ np.concatenate([[1], state[self.model.states], shock])
        for _ in range(2 * FITTED_STEPS):
            residuals, jacobian = self.linearised(fit, state, shock, values)
            try:
                step = linalg.splu(csc_array(jacobian)).solve(residuals)
            except RuntimeError:
                break
            values = values - step
            if (np.abs(step) < FINE_STEP / 100 * (1 + np.abs(values))).all():
                return np.asarray(values)
        return None

    def term_slopes(self, states: Array, values: Array) -> Array:
        """By the model's forward-looking unknowns: (..., terms, those)."""
        found = self.kernel.evaluate(self._by_leads, states, values, np.zeros(1), np.zeros(0))
        return found.reshape(*found.shape[:-1], len(self.split.terms), len(self.model.forward))

    @cached_property
    def _by_leads(self) -> Evaluator:
        leads = [symbol(self.split.unknowns[i]) for i in self.model.forward]
        rows = gradients(self.split.terms, set(leads))
        return Evaluator([row.get(x, ZERO) for row in rows for x in leads])

    @cached_property
    def _description(self) -> dict[str, object]:
        kernel, split, model = self.kernel, self.split, self.model
        return {f"at_{name}": start for name, start in vars(kernel.slots).items()} | {
            "variables": len(split.unknowns),
            "shock_count": len(model.shocks),
            "input_count": len(split.inputs),
            "term_count": len(split.terms),
            "lag_count": len(model.states),
            "lags": model.states,
            "row_length": kernel.row_length,
            "column_of": kernel.column_of,
            "regimes": kernel.regimes,
            "regime_count": len(kernel.regimes),
            "kink_count": kernel.regimes.shape[1],
        }


def means(weights: Array, values: Array) -> Array:
    """Of `values` (points, nodes, columns), over the nodes that have a weight."""
    with np.errstate(all="ignore"):
        sums = (weights[:, None] @ np.where(weights[..., None] != 0, values, 0))[:, 0]
        return np.asarray(sums / weights.sum(axis=1, keepdims=True))
