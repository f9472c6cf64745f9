"""The form of a model's fitted tails: which terms get a wedge, and what it is a function of."""

import numpy as np

from perturb.stationary import split_roots
from sep.algebra.expression import Expr, symbol, symbols, total
from sep.fitted.basis import Basis
from sep.fitted.points import Points
from sep.fitted.terms import LeadTerms
from sep.kernel.system import Tails, coefficient
from sep.model.model import Array, Model
from sep.solve.gaps import reachable_gaps
from sep.solve.rules import first_order

MOST_GAPS = 4
_CLEAR_OF_ZERO = 0.25
"""The least share of its median that a factor of a scale may fall to, unless it is lognormal."""
_SYMMETRY_IN_LOGS = 0.7
"""The least product of its first and last percentile, as such shares. A lognormal's is 1."""


class Form:
    def __init__(self, model: Model, pilot: Points) -> None:
        """`pilot` holds periods of the plain extended path."""
        self.model, self._pilot = model, pilot
        self._lead_terms = LeadTerms(model.residuals, self._avoids_zero)
        self.terms = self._lead_terms.terms
        self.inputs = self._inputs()
        self.gaps = reachable_gaps(model)[:MOST_GAPS] if self.inputs else []
        self.blank = Basis.blank(len(self.inputs), len(self.gaps))
        basis = self.blank.symbolic()
        functions, first = basis.functions(self.inputs), len(self.blank.numbers())
        self.size = len(functions)
        wedges = [
            total(
                coefficient(first + row * len(self.terms) + column) * function
                for row, function in enumerate(functions)
            )
            for column in range(len(self.terms))
        ]
        self.residuals = self._lead_terms.with_wedges(wedges)
        coordinates = [x for group in basis.coordinates(self.inputs) for x in group]
        self._through = frozenset([*coordinates, *wedges])

    def tails(self, basis: Basis, weights: Array, terminal: Array) -> Tails:
        """`weights` is (functions, terms)."""
        numbers = np.concatenate([basis.numbers(), weights.ravel()])
        return Tails(self.residuals, terminal, numbers, self._through)

    def _inputs(self) -> list[Expr]:
        """The stationary states, and the lags and shocks that stand inside an additive term."""
        model = self.model
        unit, _ = split_roots(first_order(model).ghx[model.states])
        wanders = np.abs(unit).max(axis=1, initial=0) > 1e-8
        states = [model.unknowns[index] for index in model.states[~wanders]]
        inside = symbols(factor for term in self.terms for factor in term.additive)
        return [symbol(name) for name in states] + [
            x for x in inside if x.name in model.shocks or (x.shift < 0 and x.name in states)
        ]

    def _avoids_zero(self, factor: Expr) -> bool:
        while factor.op == "pow":
            factor = factor.args[0]
        if factor.op == "exp":
            return True
        with np.errstate(all="ignore"):
            values = self._pilot.evaluate([factor])
            shares = values / np.median(values)
        if not (np.isfinite(shares).all() and shares.min() > 0):
            return False
        is_lognormal = np.quantile(shares, [0.01, 0.99]).prod() > _SYMMETRY_IN_LOGS
        return bool(shares.min() > _CLEAR_OF_ZERO or is_lognormal)
