"""The work at one node, recorded as straight-line programs."""

import math
from collections.abc import Callable, Iterable
from itertools import accumulate

import numpy as np

from sep.algebra.expression import (
    ZERO,
    Array,
    Expr,
    apply,
    constant,
    rewrite,
    substitute,
    switch,
    symbol,
    total,
)
from sep.algebra.gradient import gradients
from sep.kernel import layout
from sep.kernel.constants import CONSTANT
from sep.kernel.elimination import Booleans, Plan, Row, eliminate
from sep.kernel.layout import BenchSlots
from sep.kernel.program import Program, carry, row, shared
from sep.kernel.system import BOUNDS_FREE, COEFFICIENT, Equations, Integers, System

HUGE = 1e300
TIE = 1e-6
"""The squared move, in radii, that counts as none: a node that sits on a kink can still settle."""
RADIUS = shared(layout.SHARED_RADIUS)


class Numbers:
    """What changes with the parameters. A general kernel reads it; a specialised one holds it."""

    def __init__(
        self, system: System, pivot_sizes: Array, tables: dict[str, Array], *, general: bool
    ) -> None:
        self.general, self._system = general, system
        self._values = {COEFFICIENT: system.tails.coefficients, CONSTANT: system.general[1]} | {
            "scale": system.scale,
            "drift weight": system.drift_weight,
            "misfit weight": system.misfit_weight,
            "per equation scale": 1 / system.equation_scale,
            "per pivot size": 1 / pivot_sizes,
            **tables,
        }
        sizes = (len(values) for values in self._values.values())
        starts = accumulate(sizes, initial=layout.SHARED_COEFFICIENTS)
        self.starts = dict(zip(self._values, starts, strict=False))

    def __getitem__(self, name: str) -> list[Expr]:
        values = enumerate(self._values[name], self.starts[name])
        # Which weights are zero is part of a general kernel's shape.
        return [
            shared(slot) if self.general and (value or "weight" not in name) else constant(value)
            for slot, value in values
        ]

    @property
    def fork(self) -> Equations:
        return self._system.general[0] if self.general else self._system.fork

    @property
    def tail(self) -> Equations:
        return self._system.general[0] if self.general else self._system.tail

    def shared_values(self) -> Array:
        return np.concatenate([np.zeros(layout.SHARED_COEFFICIENTS), *self._values.values()])


def rule_slots(first: int, pattern: Booleans) -> Integers:
    """The slot of each entry of P; -1 for those that are always zero."""
    return np.where(pattern, first + np.cumsum(pattern).reshape(pattern.shape) - 1, -1)


def trace_linearise(system: System, equations: Equations, numbers: Numbers) -> Program:
    """The residuals and the Jacobian alone, for nodes that are solved on dense blocks."""
    bench = BenchSlots.of(len(system.scale), len(system.model.shocks))
    starts = {-1: bench.lag, 0: bench.present, 1: bench.lead}
    reach, regime = _kinks(system, equations, numbers)
    stores = {row(bench.reach): reach, row(bench.regime): regime}
    stores |= {row(bench.residual + i): f for i, f in enumerate(equations.residuals)}
    stores |= {row(bench.jacobian + i): d for i, d in enumerate(system.nonzeros(equations))}
    return _read_from_memory(Program(stores), system, numbers, starts.__getitem__, bench.shock)


class TailTracer:
    """The two passes at one row of tails."""

    def __init__(self, system: System, rule_pattern: Booleans, numbers: Numbers) -> None:
        self.system, self.numbers, self.tail = system, numbers, numbers.tail
        self.size, self.active = len(system.scale), np.flatnonzero(system.drift_weight).tolist()
        self.slots = system.slots
        self.rule = rule_slots(self.slots.rule, rule_pattern)
        self.row_slots = self.slots.rule + int(rule_pattern.sum())
        self.kinks = distance, regime = _kinks(system, self.tail, numbers)
        self.kink_flags = {
            layout.SWITCHED: apply("magnitude", regime - row(self.slots.regime)),
            layout.DEPARTED: regime,
            layout.NEAR_KINK: layout.NEAR * RADIUS - distance,
        }
        self.misfit = squared_norm(self.tail.residuals, numbers["misfit weight"])
        self.lags = [row(self.slots.value + i - self.row_slots) for i in system.states]
        self.lag_anchors = {row(self.slots.lag_anchor + j): x for j, x in enumerate(self.lags)}
        self.lag_moves = [lag - anchor for anchor, lag in self.lag_anchors.items()]

    def ascend(self, plan: Plan) -> Program:
        """Linearise the node where it stands, and find its rule given its child's."""
        system, slots, size = self.system, self.slots, self.size
        rows = [self._equation(index) for index in range(size)]
        weights = self.numbers["per equation scale"]
        solution = eliminate(rows, plan, self.numbers["per pivot size"], weights)
        steps = [solution.values[i].get(size + len(system.states), ZERO) for i in range(size)]
        stores = {row(slots.step + i): steps[i] for i in self.active}
        stores |= {carry(i): steps[i] for i in system.forward}
        for j, i in np.argwhere(self.rule.T >= 0):
            stores[row(self.rule[i, j])] = solution.values[i].get(size + j, ZERO)
        stores |= self.lag_anchors

        distance, regime = self.kinks
        reach = switch(RADIUS - self.misfit * layout.RESIDUAL_SLACK, distance, -1)
        stores |= {row(slots.reach): reach, row(slots.regime): regime}
        orientation = solution.orientation * row(slots.orientation + self.row_slots)
        kept = orientation * shared(layout.SHARED_KINKS_KEEP_SIGN)
        stores[row(slots.orientation)] = switch(-regime, orientation, kept)
        overflow = apply("magnitude", total(steps)) - HUGE
        flags = self.kink_flags | {layout.SUSPECT: apply("larger", solution.weakness, overflow)}
        flags[layout.STEPPING] = self.stepping({i: steps[i] for i in self.active}, reach)
        ahead = range(self.row_slots), shared(layout.SHARED_AHEAD)
        return self.in_memory(Program(stores, flags, *ahead))

    def stepping(self, steps: dict[int, Expr], reach: Expr) -> Expr:
        weights = self.numbers["drift weight"]
        length = squared_norm(steps.values(), [weights[i] for i in steps])
        return length - layout.STILL * apply("smaller", reach, RADIUS)

    def descend(self) -> Program:
        """Apply the node's rule to its parent's states, and see how far that takes it."""
        moves = {
            i: sum(
                (row(k) * move for k, move in zip(rule, self.lag_moves, strict=True) if k >= 0),
                row(self.slots.step + i),
            )
            for i, rule in zip(self.active, self.rule[self.active], strict=True)
        }
        return self.moved(moves, RADIUS, self.row_slots)

    def moved(self, moves: dict[int, Expr], still: Expr, slots_read: int) -> Program:
        """Put the variables so far from their anchors. `still` is the radius for MOVING."""
        slots, weights = self.slots, self.numbers["drift weight"]
        drift = squared_norm(
            [*moves.values(), *self.lag_moves], [weights[i] for i in (*moves, *self.system.states)]
        )
        # The parent's bounds may depend on this node, which is its lead.
        parent_reach = row(slots.reach - self.row_slots)
        parent_reach = switch(parent_reach, parent_reach, 1)
        reach = apply("smaller", apply("smaller", row(slots.reach), parent_reach), RADIUS)
        stores = {row(slots.value + i): row(slots.anchor + i) + m for i, m in moves.items()}
        flags = {layout.STALE: drift - reach, layout.MOVING: drift - layout.STILL * still}
        return Program(stores, flags, prefetch=range(self.row_slots, self.row_slots + slots_read))

    def report(self) -> Program:
        """The idle variables, which the passes leave out. An undefined one keeps its value."""
        found: dict[Expr, Expr] = {}
        stores, sizes = {}, []
        for index, variable in reversed(self.system.idle.items()):
            own, place = symbol(self.system.model.unknowns[variable]), self.slots.value + variable
            (rest,) = substitute([self.tail.residuals[index]], found | {own: ZERO})
            found[own] = -rest / self.tail.jacobian[index][own]
            sizes.append(apply("magnitude", found[own]))
            is_finite = apply("larger", HUGE - sizes[-1], -1)
            stores[row(place)] = switch(is_finite, found[own], own)
            stores[row(self.slots.anchor + variable)] = own
        return self.in_memory(Program(stores, {layout.SUSPECT: total(sizes) - HUGE}))

    def in_memory(self, program: Program) -> Program:
        return _read_from_memory(
            program, self.system, self.numbers, self.row_slots.__mul__, self.slots.shock
        )

    def _equation(self, index: int) -> Row:
        """One row of [B + C P', -A, -(f + C q')]."""
        system = self.system
        states, own = system.states.tolist(), system.idle.get(index)
        if own is not None:  # it counts only for the determinant's sign
            return {own: self.tail.jacobian[index][symbol(system.model.unknowns[own])]}
        entries: Row = {}
        residual = self.tail.residuals[index]
        for unknown, slope in self.tail.jacobian[index].items():
            variable = system.position[unknown.name]
            if unknown.shift < 0:
                entries[self.size + states.index(variable)] = -slope
            elif unknown.shift == 0:
                entries[variable] = entries.get(variable, ZERO) + slope
            else:
                residual += slope * carry(variable)
                for state, slot in zip(states, self.rule[variable], strict=True):
                    if slot >= 0:
                        child_rule = row(slot + self.row_slots)
                        entries[state] = entries.get(state, ZERO) + slope * child_rule
        entries[self.size + len(states)] = -residual
        return entries


def squared_norm(values: Iterable[Expr], weights: Iterable[Expr]) -> Expr:
    scaled = [value * weight for value, weight in zip(values, weights, strict=True)]
    # Several short sums, since each addition waits for the one before.
    return total(total(x * x for x in scaled[start::4]) for start in range(4))


def _kinks(system: System, equations: Equations, numbers: Numbers) -> tuple[Expr, Expr]:
    """The squared distance to the nearest kink, and the code of the node's regime.

    The distance is negative where a bound is held on a branch that it wants to leave.
    """
    distance, regime, scale = constant(HUGE), ZERO, numbers["scale"]
    slopes = gradients([kink.gap for kink in equations.kinks], system.unknowns)
    for number, (kink, gradient) in enumerate(zip(equations.kinks, slopes, strict=True)):
        moves = [d * scale[system.position[x.name]] for x, d in gradient.items()]
        squared = kink.gap * kink.gap / (total(move * move for move in moves) + 1 / HUGE)
        # `smaller` drops the NaN of a gap that lies in a branch not taken.
        distance = apply("smaller", squared + TIE * RADIUS, distance)
        code = math.sqrt(2 + number)
        codes = (0, code) if kink.steady_sign > 0 else (code, 0)
        regime += switch(apply("smaller", kink.gap, HUGE), *codes)
    return switch(BOUNDS_FREE, distance, switch(-regime, distance, -1)), regime


def _read_from_memory(
    program: Program,
    system: System,
    numbers: Numbers,
    start_of: Callable[[int], int],
    first_shock: int,
) -> Program:
    """Replace the model's symbols by slots; `start_of(shift)` is that of the first variable."""

    def place(node: Expr, _: tuple[Expr, ...]) -> Expr | None:
        if node.op != "symbol" or node.name.startswith("*"):
            return None
        if node.name in system.position:
            return row(start_of(node.shift) + system.position[node.name])
        if node.name in system.model.shocks:
            return row(first_shock + system.model.shocks.index(node.name))
        if node is BOUNDS_FREE:
            return shared(layout.SHARED_BOUNDS_FREE)
        return shared(numbers.starts[node.name] + node.shift)

    return program.with_outputs(rewrite(program.outputs, place))
