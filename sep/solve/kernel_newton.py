"""Newton by the kernel's passes: describes the model and its trees to the driver."""

import numpy as np

from sep.kernel import layout
from sep.kernel.build import Kernel
from sep.kernel.driver.load import load_driver
from sep.kernel.elimination import parity
from sep.kernel.layout import BenchSlots, MatrixColumns
from sep.kernel.machine import target_cpu
from sep.kernel.program import SPARE_SLOTS
from sep.kernel.system import Integers
from sep.kernel.trace import rule_slots
from sep.kernel.workspace import MOST_STEPS, Outcome, Workspace, aligned_zeros
from sep.model.model import Array
from sep.solve.newton import Marched, Newton, Stack
from sep.solve.placement import Placement
from sep.solve.short_cuts import ShortCuts


class KernelNewton(Newton):
    """Several paths march in step where one tree's tails would leave lanes empty."""

    def __init__(self, stack: Stack, kernel: Kernel, paths: int = 1) -> None:
        super().__init__(stack)
        self.kernel, self.paths = kernel, paths
        self.workspace = Workspace()
        self._driver = load_driver(target_cpu())
        self._slots = stack.system.slots
        self._place = Placement(stack, kernel, paths)
        self._describe_model()
        self._describe_dense_block()
        self._describe_tree()
        self._describe_correction()
        self._short_cuts = ShortCuts(stack, kernel, self._place, self.workspace)
        self._values = self.workspace.arrays["values"]
        self.pose()
        self.start_from(np.tile(stack.system.tails.terminal, (stack.tree.size, 1)))

    @property
    def share_of_lanes(self) -> float:
        return self.paths * len(self.stack.tree.heads) / len(self._place.lane_heads)

    def march(
        self, states: Array, shocks: Array, *, following: bool = False, most_steps: int = MOST_STEPS
    ) -> Marched:
        work, branch, periods = self.workspace, self.stack.branch, shocks.shape[1]
        size = len(self.stack.system.scale)
        # The driver reads through bare pointers.
        assert states.shape == (self.paths, size)
        assert shocks.shape == (self.paths, periods, work.shock_count)
        values, leads = np.empty((2, self.paths, periods, size))
        steps = np.empty(periods, np.int64)
        known = np.where(np.isnan(states), 0.0, states)  # a reported variable may be undefined
        work.set(states_in=known, shocks_in=shocks, values_out=values, leads_out=leads)
        work.set(steps_out=steps, periods=periods, auditing=not following, most_steps=most_steps)
        work.set(steady_orientation=branch.orientation)
        if self._short_cuts.allow(not following and self._posed == (1.0, True), periods):
            self._mark_all_stale()
        work.arrays["shared"][layout.SHARED_KINKS_KEEP_SIGN] = branch.kinks_keep_sign
        outcome = Outcome(self._driver.march(work))
        solved = work.solved
        marched = Marched(values[:, :solved], leads[:, :solved], steps[:solved], outcome)
        return marched if following else marched.on(branch, states)

    def march_with_slopes(
        self, state: Array, shock: Array, *, following: bool = False
    ) -> tuple[Marched, Array | None]:
        """One period, and if it is solved its derivatives by the states and then the shocks.

        They are -M^-1 [A D], where M = B + sum(w C P[child]) is the root's block in the pass up,
        and A and D are the derivatives of its equations by the lags and the shocks.
        """
        work = self.workspace
        work.leaves_root = 1
        marched = self.march(state[None], shock[None, None], following=following)
        work.leaves_root = 0
        if marched.outcome != Outcome.CONVERGED:
            return marched, None
        block = work.arrays["matrix"].reshape(len(state), -1)
        by_lag = block[:, work.matrix_sides :][:, : work.state_count]
        by_shock = self._by_shock(state, marched, shock) * work.arrays["equation_weight"][:, None]
        sides = np.concatenate([by_lag, by_shock], axis=1)
        return marched, -np.linalg.solve(block[:, work.arrays["column_of"]], sides)

    def _by_shock(self, state: Array, marched: Marched, shock: Array) -> Array:
        """D. Only a shock that multiplies a lead needs the root's children one by one."""
        stack, values = self.stack, marched.values[0, 0]
        places, slopes, has_lead = stack.system.by_shock
        leads, weights = marched.leads[0], np.ones(1)
        if has_lead and stack.tree.fork_count:
            model, weights = stack.system.model, stack.quadrature.weights
            leads = self._values[self._vectors(self._place.fork_children[0, 0], self._slots.value)]
            tails = np.flatnonzero(stack.tree.children[0] >= stack.tree.fork_count)
            x = np.tile((values - model.steady_state)[model.states], (len(tails), 1))
            leads[tails] += stack.correction.at(tails, x)[0]
        found = np.zeros((len(state), len(shock)))
        found[places] = weights @ stack.system.model.evaluate(slopes, state, values, leads, shock)
        return np.where(np.isfinite(found), found, 0.0)  # a reported variable may be undefined

    def orientation(self) -> float:
        return float(
            self._values[self._place.roots[0] + self._slots.orientation * self.kernel.width]
        )

    def tree_values(self) -> Array:
        return self._values[self._vectors(self._place.of_first_path, self._slots.value)]

    def start_from(self, tree_values: Array) -> None:
        """Also takes up the system's current coefficients and terminal values."""
        place, slots, arrays = self._place, self._slots, self.workspace.arrays
        tails = self.stack.system.tails
        arrays["shared"][layout.SHARED_COEFFICIENTS :][: len(tails.coefficients)] = (
            tails.coefficients
        )
        arrays["terminal"][:] = tails.terminal
        rows = self._values[place.first_tail - place.row_size :][: place.size - place.first_tail]
        rows = rows.reshape(-1, place.row_size // self.kernel.width, self.kernel.width)
        rows[:, slots.value : slots.anchor] = tails.terminal[:, None]
        self._values[self._vectors(place.places, slots.value)] = tree_values[place.nodes]
        self._values[place.origins + slots.reach * self.kernel.width] = 1
        self._mark_all_stale()

    def _set_future(self, node_shocks: Array, correction_scale: float) -> None:
        place = self._place
        where = self._vectors(place.places, self._slots.shock, node_shocks.shape[1])
        self._values[where] = node_shocks[place.nodes]
        self.workspace.set(risk_scale=correction_scale)
        self._mark_all_stale()

    def _mark_all_stale(self) -> None:
        self.workspace.arrays["stale_rows"][:] = self.workspace.arrays["group_rows"]

    def _vectors(self, places: Integers, slot: int, length: int | None = None) -> Integers:
        length = len(self.stack.system.scale) if length is None else length
        return places[:, None] + self.kernel.width * np.arange(slot, slot + length)

    def _describe_model(self) -> None:
        system, kernel = self.stack.system, self.kernel
        size, states, shocks = len(system.scale), len(system.states), len(system.model.shocks)
        bench = BenchSlots.of(size, shocks)
        nonzeros = len(kernel.pattern.shift)
        shared = kernel.shared.copy()
        address = kernel.code.address
        if kernel.straight:
            self.workspace.set(**{name: address(name) for name in ("ascend", "descend", "report")})
        self.workspace.set(
            **vars(self._slots),
            **{f"bench_{name}": slot for name, slot in vars(bench).items()},
            entry_equation=kernel.pattern.equation,
            entry_variable=kernel.pattern.variable,
            linearise_fork=address("linearise_fork"),
            linearise_tail=address("linearise_tail" if system.has_own_tails else "linearise_fork"),
            variables=size,
            state_count=states,
            forward_count=len(system.forward),
            shock_count=shocks,
            nonzero_count=nonzeros,
            width=kernel.width,
            tolerance=self.stack.tolerance,
            states=system.states,
            forward=system.forward,
            tail_rule=kernel.rule_slots,
            fork_rule=rule_slots(self._slots.rule, np.ones((size, states), bool)),
            drift_weight=system.drift_weight**2,
            misfit_share=system.misfit_weight > 0,
            unit=system.unit,
            equation_weight=1 / system.equation_scale,
            steady_state=system.model.steady_state,
            terminal=np.zeros(size),
            terminal_rule=self.stack.terminal_rule,
            fixed_end=not self.stack.terminal_rule.any(),
            shared=shared,
            carry=aligned_zeros((3 * size + SPARE_SLOTS) * kernel.width),
            bench=aligned_zeros((bench.jacobian + nonzeros) * kernel.width),
            scratch=np.zeros(states + size),
            before_audit=np.zeros(self.paths * size),
        )

    def _describe_dense_block(self) -> None:
        system, kernel = self.stack.system, self.kernel
        size, pattern, order = len(system.scale), kernel.pattern, kernel.block_order
        columns = MatrixColumns.of(size, len(system.states))
        column_of = np.argsort(order.columns)
        below, beside = np.tril(order.filled, -1).T, np.triu(order.filled, 1)
        side = columns.sides + np.searchsorted(system.states, pattern.variable)
        self.workspace.set(
            **{f"matrix_{name}": start for name, start in vars(columns).items()},
            entry_column=np.choose(pattern.shift + 1, [side, column_of[pattern.variable], -1]),
            row_order=order.rows,
            order_sign=parity(order.rows) * parity(order.columns),
            below=below.nonzero()[1],
            below_starts=np.cumsum([0, *below.sum(axis=1)]),
            beside=beside.nonzero()[1],
            beside_starts=np.cumsum([0, *beside.sum(axis=1)]),
            column_of=column_of,
            matrix=aligned_zeros(size * columns.end),
            child_rule=np.zeros(size * (columns.sides - columns.states + 1)),
            pivot_rows=np.zeros(size),
            nonzeros=np.zeros(2 * size + 1),
        )

    def _describe_tree(self) -> None:
        place = self._place
        counts = ("stale_rows", "departed_rows", "near_kink_rows", "stepping_rows")
        self.workspace.set(
            **{name: np.zeros(place.group_count) for name in counts},
            values=aligned_zeros(place.size),
            row_size=place.row_size,
            first_tail=place.first_tail,
            group_size=place.group_size,
            group_count=place.group_count,
            newton_rows=place.lane_lengths[:: self.kernel.width] + 1,
            group_rows=place.lane_lengths[:: self.kernel.width],
            tail_lengths=place.lane_lengths,
            tail_parents=place.lane_parents,
            path_count=self.paths,
            roots=place.roots,
            origins=place.origins,
            fork_count=place.forks.size,
            stale_forks=np.ones(place.forks.size),
            child_forks=place.child_forks,
            forks=place.forks,
            fork_parents=place.fork_parents,
            fork_children=place.fork_children,
            branches=self.stack.tree.branches,
            weights=self.stack.quadrature.weights,
        )

    def _describe_correction(self) -> None:
        correction, forward = self.stack.correction, self.stack.system.forward
        model_states = np.searchsorted(self.stack.system.states, self.stack.system.model.states)
        shape = (self.stack.tree.branches, len(forward), len(self.stack.system.states))
        linear = np.zeros(shape)
        degree = 0 if correction.constant.any() else -1
        if correction.linear is not None:
            linear[:, :, model_states], degree = correction.linear[:, forward], 1
        if correction.quadratic is not None:
            quadratic = np.zeros((*shape[1:], shape[2]))
            quadratic[:, model_states[:, None], model_states] = correction.quadratic[forward]
            self.workspace.set(risk_quadratic=(quadratic + quadratic.transpose(0, 2, 1)) / 2)
            degree = 2
        constant = correction.constant[:, forward]
        self.workspace.set(risk_degree=degree, risk_constant=constant, risk_linear=linear)
