"""The hybrid method's risk correction: the terms of the perturbation that hold the risk scale.

They are the sum in (38) of Adjemian and Juillard (2014), which a tail leaves out.
"""

from dataclasses import dataclass

import numpy as np

from perturb.series import degrees
from perturb.slices import third_order_risk
from sep.algebra.expression import digest
from sep.kernel.system import Integers
from sep.model.model import Array, Model
from sep.settings import Method
from sep.solve.quadrature import Quadrature
from sep.solve.rules import expansion, named_errors, remembered, require_memory

LARGEST_CUBIC_TERM = 10**7
"""In entries. Beyond it, hybrid 3 is faster without that term."""
_WORTH_KEEPING = 10**5


@dataclass(frozen=True)
class RiskCorrection:
    """Child k gets `constant[k] + linear[k] @ x + x' quadratic x`.

    x is the parent's states less their steady state. A part that is zero is None.
    """

    constant: Array
    """(P, n)"""
    linear: Array | None = None
    """(P, n, s)"""
    quadratic: Array | None = None
    """(n, s, s)"""

    def at(self, branch: Integers, x: Array) -> tuple[Array, Array | None]:
        """For each child `branch` and row of `x`, the term of (39) and its slope in x."""
        term, slope = self.constant[branch], None
        if self.linear is not None:
            slope = self.linear[branch]
            term = term + np.einsum("eij,ej->ei", slope, x)
        if self.quadratic is not None:
            term = term + np.einsum("ijk,ej,ek->ei", self.quadratic, x, x)
            both = self.quadratic + self.quadratic.transpose(0, 2, 1)
            slope = np.einsum("ijk,ek->eij", both, x) + (0 if slope is None else slope)
        return term, slope


def risk_correction(model: Model, method: Method, quadrature: Quadrature) -> RiskCorrection:
    """The terms up to the order `method.hybrid`; zero where that is not a number.

    At order 2 a fork sees y + g_ss / 2 in place of the first node y of a tail, which is (39).
    """
    size, states = len(model.unknowns), len(model.states)
    order = method.hybrid if isinstance(method.hybrid, int) else 0
    if not (order and method.order and len(model.live_shocks) and len(model.forward)):
        return RiskCorrection(np.zeros((len(quadrature.weights), size)))
    constant, slope, curvature = _cached_risk_terms(model, order)
    shocks = quadrature.nodes
    on_shocks = np.einsum("izu,ku->kiz", curvature[:, :, states:], shocks)
    at_nodes = constant + np.einsum("kiu,ku->ki", (slope + on_shocks)[:, :, states:], shocks)
    linear = (slope + 2 * on_shocks)[:, :, :states]
    return RiskCorrection(
        at_nodes, _unless_zero(linear), _unless_zero(curvature[:, :states, :states])
    )


def _cached_risk_terms(model: Model, order: int) -> list[Array]:
    """Where they take long, each worker and each later run reads them from disk."""
    if len(model.unknowns) * len(model.states) ** order < _WORTH_KEEPING:
        return _risk_terms(model, order)
    laws = {name: str(law) for name, law in model.distributions.items()}
    inputs = [order, digest(model.residuals), model.unknowns, model.shocks, laws]
    inputs += [model.steady_state, model.covariance]
    return remembered("risk terms", inputs, lambda: _risk_terms(model, order))


def _risk_terms(model: Model, order: int) -> list[Array]:
    """The coefficients of degree 0, 1 and 2 in (states, shocks), summed over the risk scale."""
    size, width = len(model.unknowns), len(model.states) + len(model.shocks)
    in_slices = order == 3 and size * width**3 > LARGEST_CUBIC_TERM
    require_memory(model, 2 if in_slices else order, "Try a lower --hybrid.")
    rule = expansion(model, order)
    sums = [np.zeros((size, *[width] * degree)) for degree in range(3)]
    with named_errors(model):
        for z, risk in degrees(2 if in_slices else order):
            if risk and (term := rule.term(z, risk)) is not None:
                sums[z] += term
        if in_slices:
            third = third_order_risk(rule)
            sums[0] += third.constant
            sums[1] += third.slope
    return sums


def _unless_zero(part: Array) -> Array | None:
    return np.ascontiguousarray(part) if part.any() else None
