"""Code that ends a tail on a polynomial rule: it gives a node its values and its P."""

from dataclasses import dataclass
from functools import cache as memoised

import numpy as np

from sep.algebra.expression import ONE, ZERO, Array, Expr, constant, total
from sep.kernel import layout
from sep.kernel.program import SPARE_SLOTS, Product, Program, Stages, carry, packed, row, shared
from sep.kernel.system import Integers, System


@dataclass(frozen=True)
class Polynomial:
    """A node's deviations from the steady state, in z = `to_ball` @ its parent's states'."""

    to_ball: Array
    monomials: Integers
    """A row of exponents for each."""
    forward: Array
    """(forward variables, monomials)"""
    rough: Array
    """For the first monomials only: every variable, then each forward one by each state."""
    linear: Array
    """The first-order P."""


def trace_polynomial(
    system: System, rule: Polynomial, rule_slots: Integers, width: int
) -> tuple[dict[str, Program | Stages], Array, int]:
    """The programs, their table and the slots that they carry.

    The table's first number is the squared length of z up to which the rule holds.
    """
    size, states, steady = len(system.scale), system.states, system.model.steady_state
    slots = system.slots
    row_slots = slots.rule + int((rule_slots >= 0).sum())
    lags = [row(slots.value + i - row_slots) for i in states]
    deviations = [lag - steady[i] for lag, i in zip(lags, states, strict=True)]
    z = [total(x * k for x, k in zip(deviations, axis, strict=True)) for axis in rule.to_ball]

    @memoised
    def monomial(factors: tuple[int, ...]) -> Expr:
        return monomial(factors[:-1]) * z[factors[-1]] if factors else ONE

    terms = [monomial(tuple(np.repeat(range(len(z)), powers))) for powers in rule.monomials]
    others = np.setdiff1d(np.flatnonzero(system.drift_weight), system.forward)
    is_stored = rule_slots[system.forward] >= 0
    rough = np.vstack([rule.rough[others], rule.rough[size:][is_stored.ravel()]])
    places = [slots.value + i for i in (*system.forward, *others)]
    places += rule_slots[system.forward][is_stored].tolist()
    targets = range(len(terms), len(terms) + len(places))
    found = dict(zip(places, map(carry, targets), strict=True))

    stores = {row(slot): value for slot, value in found.items()}
    for i in (*system.forward, *others):
        stores[row(slots.value + i)] = stores[row(slots.anchor + i)] = found[i] + steady[i]
        stores[row(slots.step + i)] = ZERO
    for i, j in np.argwhere(rule_slots >= 0):
        stores.setdefault(row(rule_slots[i, j]), constant(rule.linear[i, j]))
    stores |= {row(slots.lag_anchor + j): lag for j, lag in enumerate(lags)}
    # Kept as a linear rule, it must not carry the node far out of the ball.
    steepest = np.linalg.norm(rule.to_ball * system.scale[states], 2)
    stores |= {row(slots.reach): shared(0) * (0.1 / steepest) ** 2, row(slots.regime): ZERO}
    tables = [np.zeros(1), packed(rule.forward, width), packed(rough, width)]
    programs: dict[str, Program | Stages] = {
        "outside_rule": Program({}, {layout.DISTANT: total(x * x for x in z) - shared(0)}),
        "take_rule": [
            Program({carry(k): term for k, term in enumerate(terms)}),
            Product(1, range(len(terms)), targets[: len(system.forward)]),
            Product(1 + len(tables[1]), range(rough.shape[1]), targets[len(system.forward) :]),
            Program(stores),
        ],
    }
    return programs, np.concatenate(tables), targets.stop + SPARE_SLOTS
