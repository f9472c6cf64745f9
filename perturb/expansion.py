"""The rule y[t] = g(z, risk) to any order, one block of Taylor coefficients at a time.

z is (x[t-1], u[t]), and next period's shocks are the risk scale times the loading times e. The
block G of degree (a, c) in z and risk solves

    impact G + lead G (h_z ⊗ ... ⊗ h_z) = -(what the lower blocks give),

with h the rows of g that are states. A block is solved when it is first asked for, together with
those it rests on, so the constant of order 2 does not pay for the rest of its order.
"""

import math

import numpy as np

from perturb.dynamics import Dynamics
from perturb.linear import FirstOrder
from perturb.rule import Rule
from perturb.series import Degree, contract, degrees, rows_of, symmetrised, total
from perturb.sparse import Function
from perturb.sylvester import solve_sylvester
from perturb.system import Array, Derivatives, Innovations, Linearisation, Monomials


class Expansion:
    """Solves for blocks of the rule, up to the degree of the derivatives in `higher`."""

    def __init__(
        self,
        system: Linearisation,
        first: FirstOrder,
        higher: tuple[Monomials, ...],
        innovations: Innovations,
    ) -> None:
        self.system, self.innovations, self.order = system, innovations, 1 + len(higher)
        self.equations = Function(Derivatives(system.jacobian, higher))
        self.linear = np.hstack([first.ghx, first.ghu])
        self.transition = self.linear[system.states]
        self._impact = system.impact(first.ghx[system.forward])
        self.feedback = self.respond(system.lead)
        """How today's variables move with a change in the leads."""
        dynamics = Dynamics(self.term, system.states, innovations)
        self.arguments = dynamics.arguments(len(self.linear), system.forward)
        self._terms: dict[tuple[int, int], Array | None] = {(1, 0): self.linear}

    def rule(self) -> Rule:
        """All terms up to the order."""
        terms = {degree: self.term(*degree) for degree in degrees(self.order)}
        non_zero = {degree: block for degree, block in terms.items() if block is not None}
        return Rule(self.order, non_zero, self.system.states, self.innovations)

    def term(self, z: int, risk: int) -> Array | None:
        """The Taylor coefficients (derivatives over factorials) of these degrees; None if zero."""
        if risk == 1 or z + risk == 0 or (risk and not self.innovations.count):
            return None
        if (z, risk) not in self._terms:
            if z + risk > self.order:
                raise ValueError(f"degree {z + risk} needs derivatives beyond {self.order}")
            gap = self.gap(z, risk, without={(z, risk)})
            self._terms[z, risk] = None if gap is None or not gap.any() else self.offset(gap)
        return self._terms[z, risk]

    def gap(self, z: int, risk: int, without: set[tuple[int, int]]) -> Array | None:
        """One block of the equations, if the rule lacked some terms of that same order."""

        def known(z: int, risk: int) -> Array | None:
            return None if (z, risk) in without else self.term(z, risk)

        def residual(degree: Degree) -> Array | None:
            leads = dynamics.ahead(rows_of(known, self.system.forward), degree)
            linear = None if leads is None else np.tensordot(self.system.lead, leads, 1)
            return total([linear, self.equations.nonlinear_part(self.arguments, degree)])

        dynamics = Dynamics(known, self.system.states, self.innovations)
        return dynamics.expectation(residual, z, risk)

    def offset(self, gap: Array) -> Array:
        """The block whose effect on the equations, today and through the leads, cancels `gap`."""
        states, forward, z = len(self.system.states), self.system.forward, gap.ndim - 1
        direct = self.respond(symmetrised(gap))
        # Only the forward rows and the state columns feed back on themselves.
        core = direct[:, *[slice(states)] * z][forward]
        core = solve_sylvester(self.feedback[forward], self.transition[:, :states], core)
        return direct + np.tensordot(self.feedback, contract(core, [self.transition] * z), 1)

    def respond(self, residual: Array) -> Array:
        """The change in today's variables that offsets `residual`."""
        flat = residual.reshape(len(residual), math.prod(residual.shape[1:]))
        return -np.linalg.solve(self._impact, flat).reshape(residual.shape)
