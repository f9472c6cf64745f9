"""The work at one node, recorded as straight-line programs."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from sep.algebra.expression import (
    ZERO,
    Array,
    Expr,
    apply,
    constant,
    rewrite,
    switch,
    symbol,
    total,
)
from sep.algebra.gradient import gradients
from sep.kernel import layout
from sep.kernel.constants import CONSTANT
from sep.kernel.elimination import Booleans, Plan, Row, eliminate
from sep.kernel.layout import BenchSlots, Slots
from sep.kernel.system import BOUNDS_FREE, COEFFICIENT, Equations, Integers, System

HUGE = 1e300
TIE = 1e-6
"""The squared move, in radii, that counts as none: a node that sits on a kink can still settle."""


def row(slot: int) -> Expr:
    """A vector in the memory that the program is given first."""
    return symbol("*row", int(slot))


def carry(slot: int) -> Expr:
    """A vector handed from a node to its parent."""
    return symbol("*carry", int(slot))


def shared(slot: int) -> Expr:
    """A scalar for all lanes."""
    return symbol("*shared", int(slot))


@dataclass(frozen=True)
class Program:
    """Every read sees memory as it was at the start."""

    stores: dict[Expr, Expr]
    flags: dict[int, Expr] = field(default_factory=dict)
    """The program returns the sum of the flags whose value is positive or NaN in some lane."""
    prefetch: range = range(0)
    """Slots that the next call will need. A tree is larger than the nearest caches."""

    @property
    def outputs(self) -> list[Expr]:
        return [*self.stores.values(), *self.flags.values()]

    def with_outputs(self, outputs: Sequence[Expr]) -> "Program":
        stored = len(self.stores)
        return Program(
            dict(zip(self.stores, outputs[:stored], strict=True)),
            dict(zip(self.flags, outputs[stored:], strict=True)),
            self.prefetch,
        )


class Numbers:
    """What changes with the parameters. A general kernel reads it; a specialised one holds it."""

    def __init__(self, system: System, pivot_sizes: Array, *, general: bool) -> None:
        self.general, self._system = general, system
        self._values = {COEFFICIENT: system.tails.coefficients, CONSTANT: system.general[1]} | {
            "scale": system.scale,
            "per scale": 1 / system.scale,
            "per equation scale": 1 / system.equation_scale,
            "per pivot size": 1 / pivot_sizes,
        }
        sizes = (len(values) for values in self._values.values())
        starts = accumulate(sizes, initial=layout.SHARED_COEFFICIENTS)
        self.starts = dict(zip(self._values, starts, strict=False))

    def __getitem__(self, name: str) -> list[Expr]:
        values = enumerate(self._values[name], self.starts[name])
        return [shared(slot) if self.general else constant(value) for slot, value in values]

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

    def __init__(self, system: System, plan: Plan, numbers: Numbers) -> None:
        self.system, self.plan, self.numbers, self.tail = system, plan, numbers, numbers.tail
        self.size = len(system.scale)
        self.slots = Slots.of(self.size, len(system.states), len(system.model.shocks))
        self.rule = rule_slots(self.slots.rule, plan.rule_pattern)
        self.row_slots = self.slots.rule + int(plan.rule_pattern.sum())

    def ascend(self) -> Program:
        """Linearise the node where it stands, and find its rule given its child's."""
        system, slots, size = self.system, self.slots, self.size
        rows = [self._equation(index) for index in range(size)]
        weights = self.numbers["per equation scale"]
        solution = eliminate(rows, self.plan, self.numbers["per pivot size"], weights)
        steps = [solution.values[i].get(size + len(system.states), ZERO) for i in range(size)]
        stores = {row(slots.step + i): step for i, step in enumerate(steps)}
        stores |= {carry(i): steps[i] for i in system.forward}
        for i, j in np.argwhere(self.rule >= 0):
            stores[row(self.rule[i, j])] = solution.values[i].get(size + j, ZERO)
        stores |= {row(slots.lag_anchor + j): self._lag(i) for j, i in enumerate(system.states)}

        distance, regime = _kinks(system, self.tail, self.numbers)
        misfit = _squared_norm(self.tail.residuals, weights) * layout.RESIDUAL_SLACK
        reach = switch(1 - misfit, distance, -1)
        stores |= {row(slots.reach): reach, row(slots.regime): regime}
        orientation = solution.orientation * row(slots.orientation + self.row_slots)
        kept = orientation * shared(layout.SHARED_KINKS_KEEP_SIGN)
        stores[row(slots.orientation)] = switch(-regime, orientation, kept)
        overflow = apply("magnitude", total(steps)) - HUGE
        flags = {
            layout.SUSPECT: apply("larger", solution.weakness, overflow),
            layout.SWITCHED: apply("magnitude", regime - row(slots.regime)),
            layout.DEPARTED: regime,
            layout.NEAR_KINK: layout.NEAR - distance,
        }
        program = Program(stores, flags, prefetch=range(-self.row_slots, 0))
        return _read_from_memory(
            program, system, self.numbers, lambda shift: shift * self.row_slots, slots.shock
        )

    def descend(self) -> Program:
        """Apply the node's rule to its parent's states, and see how far that takes it."""
        system, slots = self.system, self.slots
        lag_moves = [self._lag(i) - row(slots.lag_anchor + j) for j, i in enumerate(system.states)]
        moves = [
            sum(
                (row(slot) * move for slot, move in zip(rule, lag_moves, strict=True) if slot >= 0),
                row(slots.step + i),
            )
            for i, rule in enumerate(self.rule)
        ]
        weights = self.numbers["per scale"]
        drift = _squared_norm(moves + lag_moves, weights + [weights[i] for i in system.states])
        # The parent's bounds may depend on this node, which is its lead.
        parent_reach = row(slots.reach - self.row_slots)
        parent_reach = switch(parent_reach, parent_reach, 1)
        reach = apply("smaller", apply("smaller", row(slots.reach), parent_reach), 1)
        stores = {row(slots.value + i): row(slots.anchor + i) + m for i, m in enumerate(moves)}
        flags = {layout.STALE: drift - reach, layout.MOVING: drift - layout.STILL}
        return Program(stores, flags, prefetch=range(self.row_slots, 2 * self.row_slots))

    def _lag(self, variable: int) -> Expr:
        return row(self.slots.value + variable - self.row_slots)

    def _equation(self, index: int) -> Row:
        """One row of [B + C P', -A, -(f + C q')]."""
        system = self.system
        states = system.states.tolist()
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


def _squared_norm(values: Iterable[Expr], weights: Iterable[Expr]) -> Expr:
    """In radii, each value being a share of its scale."""
    scaled = [value * weight for value, weight in zip(values, weights, strict=True)]
    # Several short sums, since each addition waits for the one before.
    sums = [total(x * x for x in scaled[start::4]) for start in range(4)]
    return total(sums) * shared(layout.SHARED_PRECISION)


def _kinks(system: System, equations: Equations, numbers: Numbers) -> tuple[Expr, Expr]:
    """The squared distance to the nearest kink, in radii, and the code of the node's regime.

    The distance is negative where a bound is held on a branch that it wants to leave.
    """
    distance, regime, scale = constant(HUGE), ZERO, numbers["scale"]
    slopes = gradients([kink.gap for kink in equations.kinks], system.unknowns)
    for number, (kink, gradient) in enumerate(zip(equations.kinks, slopes, strict=True)):
        moves = [d * scale[system.position[x.name]] for x, d in gradient.items()]
        squared = kink.gap * kink.gap / (total(move * move for move in moves) + 1 / HUGE)
        # `smaller` drops the NaN of a gap that lies in a branch not taken.
        distance = apply("smaller", squared * shared(layout.SHARED_PRECISION) + TIE, distance)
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
