"""The rules of the last periods before a horizon, after which the leads are at the steady state."""

from collections.abc import Iterator

import numpy as np

from perturb.dynamics import Dynamics
from perturb.expansion import Expansion
from perturb.rule import Rule
from perturb.series import Degree, symmetrised


def before_horizon(expansion: Expansion, order: int) -> Iterator[tuple[Rule, float]]:
    """With 1, 2, 3 and more periods left, for an `expansion` without shocks.

    Each comes with the sign of the determinant of all those periods' Jacobian.
    """
    system, states, risk = expansion.system, expansion.system.states, expansion.innovations
    size, sign = len(system.jacobian), 1.0
    later = Rule(order, {(1, 0): np.zeros((size, len(states)))}, states, risk)
    while True:
        impact = system.impact(later.linear[system.forward])
        response, sign = -np.linalg.inv(impact), sign * np.linalg.slogdet(impact)[0]
        terms = {(1, 0): response @ system.lag}
        rule = Rule(order, terms, states, risk)
        for z in range(2, order + 1):
            arguments = Dynamics(rule.term, states, risk, later.term).arguments(
                size, system.forward
            )
            if (gap := expansion.equations.of(arguments, Degree(z, 0, 0))) is not None:
                terms[z, 0] = np.tensordot(response, symmetrised(gap), 1)
        yield rule, sign
        later = rule
