"""The work that the kernel may leave out while the root stays within the tolerance.

Each tail gets an equal part of the error allowed. So the less a node matters, by its probability
and its depth, the further it may drift before it is linearised again. Large models take chord steps
near the steady state, and small ones end their tails on a polynomial. The spot checks audit all
three.
"""

import gc
import io
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sep import cache
from sep.algebra.expression import digest
from sep.kernel import build, layout
from sep.kernel.machine import LoadedCode, target_cpu, toolchain
from sep.kernel.system import Integers
from sep.kernel.workspace import Workspace, aligned_zeros
from sep.model.model import Array
from sep.solve import rules
from sep.solve.newton import Stack
from sep.solve.placement import Placement
from sep.solve.sensitivity import Sensitivity

ERROR_SHARE = 0.04
"""Of the tolerance, for what drift adds to the root's error. The end of a tail may add as much."""
WORK_WORTH_A_RULE = 3e8
"""`Stack.work` in all periods, from which the polynomial repays its making."""
_SLIP = 3
"""What ignoring the horizon does is bounded for the worst move, so it may have this much more."""
_NEAR_ROOT = 30
"""The last step moves all nodes near the root at once, and in any direction."""
_WIDEST_RADIUS = 1e-6
"""Squared. Even a node that hardly matters must be near its solution, to show that it has one."""
_SOURCE = cache.source_digest(
    *map(Path(__file__).with_stem, ("short_cuts", "sensitivity", "tail_rule", "near_horizon"))
)


class ShortCuts:
    """Fills the workspace's tables, each when it is first needed."""

    def __init__(
        self, stack: Stack, kernel: build.Kernel, place: Placement, workspace: Workspace
    ) -> None:
        self._stack, self._kernel, self._place, self._workspace = stack, kernel, place, workspace
        self._budget = ERROR_SHARE * stack.tolerance
        self._periods, self._rule_tried = 0, False
        rows = int(place.lane_lengths[0]) + 1
        workspace.set(
            radius=self._budget / 4,
            table_rows=rows,
            row_radii=np.ones(place.group_count * rows),
            row_slips=np.zeros(place.group_count * rows),
            fork_radii=np.ones(place.forks.size),
        )

    def allow(self, wanted: bool, periods: int) -> bool:
        """For the next periods. Returns whether the nodes' rules are too rough to be kept."""
        work, system = self._workspace, self._stack.system
        wanted = wanted and np.array_equal(system.tails.terminal, system.model.steady_state)
        allowed = wanted and not system.has_own_tails and self._sensitivity is not None
        # A chord step leaves its parent a P that is too rough for the root's derivatives.
        chord_range = self._chord_range if allowed and not work.leaves_root else 0.0
        too_rough = work.short_cuts > allowed or work.chord_range > chord_range
        work.set(short_cuts=allowed, chord_range=chord_range)
        self._periods += periods * len(self._place.roots) * allowed
        total = max(self._periods, self._stack.periods) * self._stack.work
        if allowed and total >= WORK_WORTH_A_RULE and not self._rule_tried:
            self._rule_tried = True
            self._add_rule()
        return bool(too_rough)

    @cached_property
    def _sensitivity(self) -> Sensitivity | None:
        """Sets the radii by it. There is none if a matrix that it needs is singular."""
        stack, work = self._stack, self._workspace
        with np.errstate(all="ignore"):
            found = Sensitivity(stack.system, stack.tree.horizon, fixed_end=bool(work.fixed_end))
            if not (np.isfinite(found.gains).all() and np.isfinite(found.echo).all()):
                return None
            errors = found.errors
        if not found.signs[1]:
            return None
        least = min((self._budgets / errors[0]).min(), work.radius)
        errors = errors * (1 + _NEAR_ROOT * 0.6 ** np.arange(len(errors)))
        radii = self._by_group(np.minimum(self._budgets / errors[self._depths], _WIDEST_RADIUS))
        forks = self._probabilities[0] * errors[stack.tree.forks.depth - 1]
        forks = self._budget / np.maximum(forks, self._budget / _WIDEST_RADIUS)
        work.set(
            radius=least,
            row_radii=radii / least,
            fork_radii=np.repeat(forks, len(self._place.roots)) / least,
            steady_sign=found.signs[0],
            end_sign=found.signs[1],
        )
        return found

    @cached_property
    def _chord_range(self) -> float:
        """Squared. Within it, curvature times distance is under 1 in the worst direction."""
        found, system, code = self._sensitivity, self._stack.system, self._kernel.code
        if not (found and self._kernel.has_chord):
            return 0.0
        end_gain = np.zeros((len(system.scale), len(system.forward)))
        end_gain[system.forward] = np.linalg.inv(found.echo)
        slips = found.slips(np.diag(system.scale[system.states]))
        slips[-1] = np.abs(found.gains[-1] * system.scale).sum(axis=1).max()
        slips = _SLIP * self._budgets / np.maximum(found.fixed_end * slips[self._depths], 1e-30)
        self._workspace.arrays["shared"][layout.SHARED_CHORD_ERROR] = 4 * found.bent_share**2
        self._workspace.set(
            **{x: code.address(x) for x in ("chord_residuals", "chord_ascend", "chord_descend")},
            end_gain=end_gain,
            steady_rule=found.rule,
            row_slips=self._by_group(slips) / self._workspace.radius,
        )
        curvature = np.linalg.norm(found.bends * system.drift_weight, axis=2).max(initial=1.0)
        return float(curvature**-2)

    def _add_rule(self) -> None:
        stack, kernel, model = self._stack, self._kernel, self._stack.system.model
        if kernel.has_chord or not kernel.straight:
            return
        arrays = (model.steady_state, model.covariance, kernel.rule_slots, self._budgets)
        inputs = [x.tolist() for x in (*arrays, self._place.lane_lengths)]
        inputs += [digest(stack.system.tail.residuals), model.unknowns, self._workspace.fixed_end]
        code = (_SOURCE, build.SOURCE, rules.source(), toolchain(), target_cpu(), kernel.width)
        parts = build.unpacked(cache.remember(cache.key("tail rule", code, inputs), self._rule))
        if parts:
            self._code = LoadedCode(parts["code"].tobytes(), target_cpu())
            self._workspace.set(
                **{name: self._code.address(name) for name in ("outside_rule", "take_rule")},
                rule_table=parts["table"],
                rule_carry=aligned_zeros(int(parts["slots"]) * kernel.width),
                row_ranges=parts["ranges"],
                range_share=1.0,
                horizon_table=parts["correction"],
                horizon_rows=len(parts["correction"]),
                horizon_span=parts["correction"].shape[2],
                horizon_slopes=np.zeros(parts["correction"].shape[2]),
            )

    def _rule(self) -> bytes:
        from sep.kernel.polynomial import trace_polynomial  # most runs find it in the cache
        from sep.solve.tail_rule import tail_rule

        found, kernel, packed = self._sensitivity, self._kernel, io.BytesIO()
        assert found is not None
        rule = tail_rule(found, self._budget, (self._budget / found.errors[0]) ** 0.5)
        parts: dict[str, Any] = {}
        if rule:
            if rule.correction:
                by_end = rule.correction.ranges(self._depths, self._budgets)
            else:
                by_end = found.far_from_end(rule.axes, self._depths, _SLIP * self._budgets)
            ranges = np.minimum(rule.ranges(self._depths, self._budgets), by_end)
            gc.collect()  # the expansion's caches are cyclic, and compiling needs the room
            rows = np.arange(ranges.shape[1])
            # A tail's head has a shock, which the rule does not know.
            is_calm = (rows > 0) & (rows < self._place.lane_lengths[:, None])
            programs, table, slots = trace_polynomial(
                found.system, rule.polynomial, kernel.rule_slots, kernel.width
            )
            parts = {
                "code": build.compiled(programs, kernel.width, target_cpu()),
                "table": table,
                "slots": np.array(slots),
                "correction": rule.correction.table if rule.correction else np.zeros((0, 0, 0)),
                "ranges": self._by_group(np.where(is_calm, ranges**2, -1.0)),
            }
        np.savez(packed, **parts)
        return packed.getvalue()

    @cached_property
    def _probabilities(self) -> tuple[Array, Array]:
        return self._stack.tree.probabilities(np.abs(self._stack.quadrature.weights))

    @property
    def _budgets(self) -> Array:
        """The error allowed at the root, were each lane's tail certain: (lanes, 1)."""
        tails = self._probabilities[1]
        return self._budget / np.maximum(len(tails) * tails[self._place.lane_tails, None], 1e-30)

    @property
    def _depths(self) -> Integers:
        """Below the root: (lanes, rows)."""
        tree, rows = self._stack.tree, np.arange(self._workspace.table_rows)
        return np.minimum(tree.tails.depth[self._place.lane_tails, None] - 1 + rows, tree.horizon)

    def _by_group(self, table: Array) -> Array:
        """The least over each group's lanes."""
        return table.reshape(self._place.group_count, self._kernel.width, -1).min(axis=1)
