"""The risk terms of order 3 without the cubic term, which is too large with many states.

They need that term G only as G(., w, w) for each column w of the shocks' loading. Its equation
links this slice to the slice along next period's w, and so on until the series has converged.
"""

from typing import NamedTuple

import numpy as np

from perturb.errors import PerturbationError
from perturb.expansion import Expansion
from perturb.series import Degree
from perturb.system import Array

_MOST_PERIODS = 50_000
_NEGLIGIBLE = 1e-12


class ThirdOrderRisk(NamedTuple):
    slope: Array
    """The Taylor coefficients of z times the squared risk scale."""
    constant: Array
    """Those of the cubed risk scale."""


def third_order_risk(rule: Expansion) -> ThirdOrderRisk:
    system, states = rule.system, len(rule.system.states)
    impulses = np.vstack([np.zeros((states, rule.innovations.count)), rule.innovations.loading])
    slope = 3 * _slice(rule, impulses)[system.forward, :states] @ rule.transition
    constant = np.zeros(len(system.forward))
    for impulse, skewness in zip(impulses.T, rule.innovations.moments[:, 3], strict=True):
        if skewness:
            constant += skewness * _slice(rule, impulse[:, None])[system.forward] @ impulse

    def solve(leads: Array, z: int, risk: int) -> Array:
        rest = rule.gap(z, risk, without={(z, risk), (3, 0)})
        return rule.offset(system.lead @ leads + (0 if rest is None else rest))

    return ThirdOrderRisk(solve(slope, 1, 2), solve(constant, 0, 3))


def _slice(rule: Expansion, directions: Array) -> Array:
    """The sum of G(., w, w) over the columns w of `directions`."""
    states, forward = len(rule.system.states), rule.system.forward
    source, inverse = _Source(rule), rule.respond(np.eye(len(rule.linear)))
    result = np.zeros_like(rule.linear)
    for later in reversed(_future_directions(rule, directions)):
        ahead = result[forward, :states] @ rule.transition
        result = inverse @ source(later) + rule.feedback @ ahead
    return result


def _future_directions(rule: Expansion, directions: Array) -> list[Array]:
    """Where the directions are in each period, for as long as that matters."""
    states = len(rule.system.states)
    feedback, transition = rule.feedback[rule.system.forward], rule.transition[:, :states]
    left, right = np.eye(len(feedback)), np.eye(states)
    found, largest = [directions], 0.0
    for _ in range(_MOST_PERIODS):
        following = np.zeros_like(directions)
        following[:states] = rule.transition @ found[-1]
        size = float(np.linalg.norm(left) * np.linalg.norm(right) * np.sum(following**2))
        largest = max(largest, size)
        if size <= _NEGLIGIBLE * largest:
            return found
        found.append(following)
        left, right = left @ feedback, right @ transition
    raise PerturbationError(
        "the risk terms of order 3 do not converge: "
        "a stable root and an unstable root are both too near 1"
    )


class _Source:
    """What the lower orders add to the cubic block of the equations, as a slice."""

    def __init__(self, rule: Expansion) -> None:
        self._rule = rule
        (size, width), states = rule.linear.shape, rule.system.states
        linear, quadratic = rule.arguments(Degree(1, 0, 0)), rule.arguments(Degree(2, 0, 0))
        assert linear is not None
        self._linear = linear
        self._quadratic = np.zeros((len(linear), width, width)) if quadratic is None else quadratic
        self._states = len(states) + states  # today's states, among the arguments
        leads = self._quadratic[len(states) : len(states) + size][rule.system.forward]
        self._leads = np.ascontiguousarray(leads[:, : len(states), : len(states)])

    def __call__(self, directions: Array) -> Array:
        second, third = self._rule.equations.forms[:2]
        along = self._linear @ directions
        mixed = np.tensordot(self._quadratic, directions, 1)
        twice = np.einsum("izw,zw->i", mixed, directions)
        in_equations = second([twice[:, None], self._linear])[:, 0]
        in_equations += 2 * second.paired(along, mixed)
        in_leads = self._leads @ twice[self._states] @ self._rule.transition
        turned = np.tensordot(self._leads, along[self._states], 1)
        in_leads += 2 * np.tensordot(turned, mixed[self._states], ([1, 2], [0, 2]))
        cubic = third.traced(along, self._linear)
        return cubic + 2 / 3 * (in_equations + self._rule.system.lead @ in_leads)
