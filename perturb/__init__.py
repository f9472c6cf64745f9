"""Perturbation on arrays of derivatives, for E f(x[t-1], y[t], y[t+1], u[t]) = 0.

`solve_first_order` takes a `Linearisation`. An `Expansion` adds the higher derivatives, as
`Monomials`, and the shocks' `Innovations`; it gives a `Rule` of any order. The modules `pruning`,
`unpruned`, `moments`, `pricing` and `conditional` work on a rule, and serve `sep`: only the names
in `__all__` are public.
"""

from perturb.errors import BlanchardKahnError, PerturbationError, SingularError
from perturb.expansion import Expansion
from perturb.linear import FirstOrder, solve_first_order
from perturb.rule import Rule
from perturb.system import Innovations, Linearisation, Monomials

__all__ = [
    "BlanchardKahnError",
    "Expansion",
    "FirstOrder",
    "Innovations",
    "Linearisation",
    "Monomials",
    "PerturbationError",
    "Rule",
    "SingularError",
    "solve_first_order",
]
