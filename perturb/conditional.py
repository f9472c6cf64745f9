"""The conditionally linear solution of Benigno, Benigno and Nisticò (2010).

It is the rule as a function of the exogenous processes' current values instead of their shocks,
so that the processes can follow their own nonlinear laws. Volatility counts as second order, which
keeps one term of order 3: the risk term that is linear in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from perturb.pruning import PrunedSystem
from perturb.rule import Rule
from perturb.series import contract
from perturb.system import Array, Indices


@dataclass(frozen=True)
class ConditionalRule:
    """Its arguments are z, with the value of process `driven[j]` in the place of each shock j."""

    rule: Rule
    """Of order 2 in the arguments."""
    volatility: Array
    """(rows, arguments): the risk term's slope, in arguments that matter through risk alone."""
    exogenous: Indices
    driven: dict[int, int]

    def simulate(self, inputs: Array) -> Array:
        """The pruned path from rest. Of the arguments in `inputs`, it reads the exogenous ones."""
        rule, width = self.rule, self.rule.width
        own = np.flatnonzero(~np.isin(rule.states, self.exogenous))
        given = np.setdiff1d(np.arange(width), own)
        reorder = np.eye(width)[:, np.append(own, given)]
        terms = {
            (z, risk): contract(block, [reorder] * z) for (z, risk), block in rule.terms.items()
        }
        main = PrunedSystem(replace(rule, terms=terms, states=rule.states[own]))
        rest = {grade: values[main.rule.states] for grade, values in main.rest().items()}
        slopes = np.hstack([rule.linear[:, own], self.volatility[:, given]])
        risk = PrunedSystem(replace(main.rule, order=1, terms={(1, 0): slopes}))
        return main.simulate(inputs[:, given], rest) + risk.simulate(inputs[:, given], {})


def conditionally_linear(rule: Rule, exogenous: Indices) -> ConditionalRule:
    """From a rule of order 3, and the rows that follow laws of their own."""
    count = len(rule.states)
    driven = _pivots(rule.linear[exogenous, count:], exogenous)
    columns, rows = [count + shock for shock in driven], list(driven.values())
    to_arguments = np.eye(rule.width)
    to_arguments[columns] = rule.linear[rows]
    back = np.linalg.inv(to_arguments)
    linear = rule.linear @ back
    quadratic = contract(rule.dense(2, 0), [back, back])
    quadratic -= np.tensordot(linear[:, columns], quadratic[rows], 1)
    # The variable behind each argument; -1 for a shock.
    behind = np.append(rule.states, [driven.get(j, -1) for j in range(rule.width - count)])
    moved = np.abs(np.delete(linear, exogenous, axis=0)).max(axis=0, initial=0)
    only_risk = np.setdiff1d(exogenous, behind[moved > 1e-10 * moved.max(initial=0)])
    volatility = rule.dense(1, 2) @ back * np.isin(behind, only_risk)
    terms = {(1, 0): linear, (2, 0): quadratic, (0, 2): rule.dense(0, 2)}
    return ConditionalRule(replace(rule, order=2, terms=terms), volatility, exogenous, driven)


def _pivots(loadings: Array, rows: Indices) -> dict[int, int]:
    """A shock for each process, in turn, whose response to the shocks is new."""
    left, found = loadings.copy(), {}
    for i, row in enumerate(rows):
        if np.abs(left[i]).max(initial=0) > 1e-9 * np.abs(loadings[i]).max(initial=0) + 1e-14:
            shock = int(np.argmax(np.abs(left[i])))
            found[shock] = int(row)
            left -= np.outer(left[:, shock], left[i] / left[i, shock])
    return found
