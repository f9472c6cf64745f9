"""Chord steps: a tail's node near the steady state is solved with the steady state's Jacobian.

Its rule is then q = -M^-1 (f + C q') and the first-order P, with M, C and P the same for all nodes.
Only the residuals are evaluated, and no matrix is factorised or stored. The solution is the same.
The error of such a rule is its drift times the node's distance from the steady state, so it has a
shorter reach than Newton's, and takes more steps.
"""

import numpy as np

from sep.algebra.expression import ZERO, Array, Expr, apply, switch
from sep.kernel import layout
from sep.kernel.elimination import BlockOrder, Booleans
from sep.kernel.program import Product, Program, Stages, carry, packed, row, shared
from sep.kernel.system import System
from sep.kernel.trace import HUGE, RADIUS, TailTracer, squared_norm

FEWEST_RULE_ENTRIES = 600
"""With a smaller P, a Newton step costs too little more than a chord step."""
_ROUNDING = 1e-28
"""The least squared reach."""


def tables(system: System, steady_rule: Array, order: BlockOrder, width: int) -> dict[str, Array]:
    """The numbers that chord steps read.

    The variables that are not states have columns of M as sparse as B's, and get an LU. What that
    leaves in the other equations goes through their columns of M^-1.
    """
    pattern, impact = system.pattern, system.impact(steady_rule)
    leads, active, count = pattern.shift == 1, system.drift_weight > 0, order.filled.shape[1]
    factors = impact[np.ix_(order.rows, order.columns[:count])]
    with np.errstate(all="ignore"):
        for k in range(count):
            factors[k, k] = 1 / factors[k, k]
            below = k + 1 + np.flatnonzero(order.filled[k + 1 :, k])
            factors[below, k] *= factors[k, k]
            factors[below, k + 1 :] -= np.outer(factors[below, k], factors[k, k + 1 :])
    return {
        "steady state": system.model.steady_state,
        "lead slopes": system.steady_jacobian[2][pattern.equation[leads], pattern.variable[leads]],
        "steady sign": np.array([np.linalg.slogdet(impact)[0]]),
        "factors": factors[_stored(order)],
        "inverse": packed(system.response(steady_rule)[active][:, order.rows[count:]], width),
        "steady rule": packed(steady_rule[active], width),
    }


def trace_chord(tracer: TailTracer, order: BlockOrder) -> dict[str, Program | Stages]:
    """`carry` holds the child's step, then a product's vector, and then the product."""
    size, slots, starts = tracer.size, tracer.slots, tracer.numbers.starts
    variables = tracer.active
    vector = range(size, size + len(tracer.lags))
    targets = range(2 * size, 2 * size + len(variables))
    moves = {i: row(slots.step + i) + carry(k) for i, k in zip(variables, targets, strict=True)}
    sparse, rest = _solve_sparse_part(tracer, order)
    begun = {row(slots.step + i): sparse.get(i, ZERO) for i in variables}
    begun |= dict(zip(map(carry, vector), rest, strict=True))
    steps = {row(slots.step + i): move for i, move in moves.items()}
    steps |= {carry(i): moves[i] for i in tracer.system.forward}
    still = apply("smaller", row(slots.reach), shared(layout.SHARED_SLIP) / layout.STILL)
    return {
        "chord_residuals": _with_flags(tracer, begun),
        "chord_ascend": [
            Product(starts["inverse"], vector, targets),
            Program(steps, {layout.STEPPING: tracer.stepping(moves, row(slots.reach))}),
        ],
        "chord_descend": [
            Program(dict(zip(map(carry, vector), tracer.lag_moves, strict=True))),
            Product(starts["steady rule"], vector, targets),
            tracer.moved(moves, apply("smaller", still, RADIUS), slots.rule),
        ],
    }


def _stored(order: BlockOrder) -> Booleans:
    return order.filled | np.equal(*np.indices(order.filled.shape))


def _solve_sparse_part(tracer: TailTracer, order: BlockOrder) -> tuple[dict[int, Expr], list[Expr]]:
    """The step if the states stayed, and what it leaves of -(f + C q') in the last equations."""
    system, numbers, pattern = tracer.system, tracer.numbers, tracer.system.pattern
    sides = [ZERO if i in system.idle else -f for i, f in enumerate(tracer.tail.residuals)]
    for entry, slope in zip(
        np.flatnonzero(pattern.shift == 1), numbers["lead slopes"], strict=True
    ):
        sides[pattern.equation[entry]] -= slope * carry(pattern.variable[entry])
    sides, count = [sides[i] for i in order.rows], order.filled.shape[1]
    places = np.argwhere(_stored(order)).tolist()
    factors = list(zip(places, numbers["factors"], strict=True))
    for (i, k), factor in factors:
        if k < i:
            sides[i] -= factor * sides[k]
    for (i, k), factor in reversed(factors):
        if k >= i:
            sides[i] = sides[i] * factor if k == i else sides[i] - factor * sides[k]
    return dict(zip(order.columns.tolist(), sides[:count], strict=False)), sides[count:]


def _with_flags(tracer: TailTracer, stores: dict[Expr, Expr]) -> Program:
    """Those that tell whether a chord step will do, and the rest of the node's rule."""
    slots, numbers = tracer.slots, tracer.numbers
    deviations = [row(slots.value + i) - level for i, level in enumerate(numbers["steady state"])]
    away = squared_norm(deviations, numbers["drift weight"])
    reach = RADIUS * RADIUS / (shared(layout.SHARED_CHORD_ERROR) * away + RADIUS) + _ROUNDING
    reach = apply("smaller", tracer.kinks[0], reach)
    stores |= tracer.lag_anchors | {
        row(slots.reach): switch(RADIUS - tracer.misfit * layout.RESIDUAL_SLACK, reach, -1),
        row(slots.regime): tracer.kinks[1],
        row(slots.orientation): numbers["steady sign"][0]
        * row(slots.orientation + tracer.row_slots),
    }
    flags = tracer.kink_flags | {
        layout.SUSPECT: tracer.misfit - HUGE,
        layout.DISTANT: away - shared(layout.SHARED_CHORD_RANGE),
    }
    ahead = range(-2 * tracer.row_slots, slots.rule - 2 * tracer.row_slots)
    return tracer.in_memory(Program(stores, flags, prefetch=ahead))
