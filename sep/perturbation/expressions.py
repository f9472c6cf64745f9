"""The user's expressions, such as a discount factor, as series under a rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from perturb import Rule
from perturb.pricing import Pricing
from perturb.series import Series
from sep.algebra.derivatives import taylor
from sep.algebra.expression import Expr, symbol, symbols
from sep.algebra.timing import has_lead, shifted
from sep.errors import InputError
from sep.model.bounds import at_steady_state, steady_branches
from sep.model.model import Array, Model
from sep.perturbation.view import View
from sep.solve.rules import sparse_derivatives


def read(model: Model, text: str) -> Expr:
    """Text in the syntax of the model block, with each kink on its steady-state branch."""
    if not isinstance(text, str):
        raise InputError(f"expected an expression as text, such as 'beta*c/c(+1)', not {text!r}")
    return steady_branches(model, [model.expression(text)])[0][0]


def read_ahead(model: Model, text: str, what: str, example: str) -> Expr:
    """An expression that runs from today to next period."""
    expression = read(model, text)
    if not has_lead(expression):
        raise InputError(
            f"{what} {text!r} holds no lead: write it from today to tomorrow, as in {example!r}"
        )
    return expression


def read_discount_factor(model: Model, text: str) -> Expr:
    factor = read_ahead(model, text, "the discount factor", "beta*c/c(+1)")
    if not (level := at_steady_state(model, [factor])[0]) > 0:
        raise InputError(
            f"the discount factor {text!r} is {level:.6g} at the steady state, but must be "
            "positive: give the factor itself, not its log"
        )
    return factor


@dataclass(frozen=True)
class Market:
    """Expressions and their expectations under `rule`, whose rows are the model's unknowns."""

    model: Model
    rule: Rule

    @property
    def pricing(self) -> Pricing:
        return Pricing(self.rule)

    def series(self, expressions: Sequence[Expr]) -> Series:
        model, everything = self.model, np.arange(len(self.model.unknowns))
        point = {
            symbol(model.unknowns[i], shift): float(model.steady_state[i])
            for shift, group in ((-1, self.rule.states), (0, everything), (1, everything))
            for i in group
        } | {symbol(name): 0.0 for name in model.shocks}
        for node in symbols(expressions):
            if node not in point:
                raise InputError(f"{node!r} cannot be used, as it is not a state of the model")
        polynomials = taylor(expressions, point, self.rule.order)
        if not all(np.isfinite(list(part.values())).all() for each in polynomials for part in each):
            raise InputError("the expression has no finite value or derivative at the steady state")
        constant = np.array([polynomial[0][()] for polynomial in polynomials])
        return self.pricing.series(
            constant, sparse_derivatives(polynomials, len(point)), everything
        )

    def view(self, names: Sequence[str], functions: Array) -> View:
        return View(self.model, self.pricing.as_rule(functions), tuple(names), functions[:, 0])

    def realised(self, expressions: Sequence[Expr]) -> View:
        """What expressions from today to next period turn out to be, dated next period."""
        model, states = self.model, self.rule.states
        for node in symbols(expressions):
            if node.shift < 0 or node.name in model.shocks:
                raise InputError(f"{node!r} cannot be used here: only variables and their leads")
        earlier = [shifted(expression, -1, ()) for expression in expressions]
        lagged = [model.unknowns.index(node.name) for node in symbols(earlier) if node.shift < 0]
        more = np.append(states, np.setdiff1d(np.array(lagged, np.int64), states))
        wider = Market(model, self.rule.in_coordinates(np.eye(len(states), len(more)), more))
        names = [str(k) for k in range(len(earlier))]
        return wider.view(names, wider.pricing.expected(wider.series(earlier)))
