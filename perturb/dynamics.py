"""Next period and its expectation, as series in what is known today."""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from perturb.series import Degree, Series, Terms, contract, rows_of, substitute, total
from perturb.system import Array, Indices, Innovations


@dataclass(frozen=True)
class Dynamics:
    """Next period's z is the rows `states` of `rule`, then the loading times e."""

    rule: Terms
    states: Indices
    innovations: Innovations
    later: Terms | None = None
    """Next period's rule, if it is another."""

    def expectation(self, series: Series, z: int, risk: int) -> Array | None:
        """One block of the expectation of a series: each e brings a power of the risk scale."""
        return total(
            np.tensordot(block, self.innovations.moment_tensor(e), e)
            for e in range(risk + 1)
            if e != 1 and risk - e != 1 and (block := series(Degree(z, e, risk - e))) is not None
        )

    def ahead(self, function: Terms, degree: Degree) -> Array | None:
        """One block of next period's value of a function of z and the risk scale."""
        states = rows_of(self.rule, self.states)

        def inner(part: Degree) -> Array | None:
            return states(part.z, part.risk)

        def terms(count: int, risk: int) -> Array | None:
            rest = Degree(degree.z, 0, degree.risk - risk)
            if count > rest.z + rest.risk // 2 or (any(rest) and not count):
                return None
            block = function(count + degree.e, risk)
            if block is None:
                return None
            return total(substitute(partial(self._form, block), count, inner, rest))

        counts = range(degree.z + degree.risk // 2 + 1)
        return total(terms(count, risk) for count in counts for risk in range(degree.risk + 1))

    def _form(self, block: Array, factors: list[Array]) -> Array:
        """`block` with `factors` for the states in its first axes, and innovations in the rest."""
        states, shocks = len(self.states), block.ndim - 1 - len(factors)
        part = block[:, *[slice(states)] * len(factors), *[slice(states, None)] * shocks]
        loadings = [self.innovations.loading] * shocks
        return math.comb(block.ndim - 1, shocks) * contract(part, factors + loadings)

    def arguments(self, size: int, forward: Indices) -> Series:
        """What equations take: lagged states, `size` variables, leads of `forward`, and shocks."""
        return cache(partial(self._arguments, size, forward))

    def _arguments(self, size: int, forward: Indices, degree: Degree) -> Array | None:
        present = None if degree.e else self.rule(degree.z, degree.risk)
        leads = self.ahead(rows_of(self.later or self.rule, forward), degree)
        if present is None and leads is None:
            return None
        states = len(self.states)
        width, first_shock = states + len(self.innovations.loading), states + size + len(forward)
        axes = (width,) * degree.z + (self.innovations.count,) * degree.e
        block = np.zeros((width + size + len(forward), *axes))
        if present is not None:
            block[states : states + size] = present
        if leads is not None:
            block[states + size : first_shock] = leads
        if degree == (1, 0, 0):
            block[:states], block[first_shock:] = np.vsplit(np.eye(width), [states])
        return block
