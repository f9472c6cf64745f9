"""Global solutions of borrowing_limit and nk_smoothing, by endogenous grid points.

They use nothing of sep. Expectations are sums over an even grid of next period's exogenous state,
so nothing is interpolated in that state, and the error at a kink falls with the step squared.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Array = Any


def fixed_point(
    update: Callable[[Array], Array], start: Array, tolerance: float, memory: int = 12
) -> Array:
    """Anderson's acceleration, which starts once plain iteration has come near."""
    x, last = start, None
    moves, turns = np.zeros((2, memory, start.size))
    for count in range(2000):
        x, old = update(x), x
        change = (x - old).ravel()
        if not (size := np.abs(change).max()) > tolerance:
            break
        if last is not None:
            moves[count % memory], turns[count % memory] = x.ravel() - last[0], change - last[1]
        last = x.ravel(), change
        if size < 1e-2 and count > memory:
            shares = np.linalg.lstsq(turns @ turns.T, turns @ change, rcond=1e-13)[0]
            x = x - (shares @ moves).reshape(x.shape)
    if not size <= tolerance:
        raise ArithmeticError(f"no fixed point: the last change was {size:.0e}")
    return x


def _even(half_width: float, step: float) -> Array:
    count = int(np.ceil(half_width / step))
    return step * np.arange(-count, count + 1)


def normal_chances(means: Array, grid: Array, stderr: float, reach: float) -> Array:
    """A row over `grid` for each mean, with nothing beyond `reach` standard deviations."""
    distance = (grid - np.atleast_1d(means)[:, None]) / stderr
    density = np.exp(-(distance**2) / 2) * (np.abs(distance) <= reach)
    return density / density.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Borrower:
    beta: float = 0.945
    R: float = 1.05
    gamma: float = 1.0
    limit: float = 1.0
    rho: float = 0.9
    sigma: float = 0.0131

    def consumption(
        self, shocks: Array, fineness: int = 8, reach: float = 7, savings: float = 6
    ) -> Array:
        """From the steady state. Debt may fall to `savings` below the limit at mean income."""
        zs = _even(reach * self.sigma / np.sqrt(1 - self.rho**2), self.sigma / fineness)
        # Closest near the limit, where the kinks are.
        width = self.sigma * (0.2 + 3 * self.limit)
        ends = np.arcsinh(np.array([-savings, self.limit * np.expm1(zs[-1])]) / width)
        debts = self.limit + width * np.sinh(np.linspace(*ends, 250 * fineness))
        chances = normal_chances(self.rho * zs, zs, self.sigma, reach)

        def borrowed(owed: Array, z: float, expected: Array) -> Array:
            c = (self.beta * self.R * expected) ** (-1 / self.gamma)
            wanted = np.interp(owed, (np.exp(z) + debts - c) / self.R, debts)
            return np.minimum(wanted, self.limit * np.exp(z))

        def spent(new: Array) -> Array:
            # The floor is for high debt with low income, which no shock within reach leads to.
            return np.maximum(np.exp(zs)[:, None] + new - self.R * debts, 0.05)

        def update(c: Array) -> Array:
            rows = zip(zs, chances @ c**-self.gamma, strict=True)
            return spent(np.array([borrowed(debts, z, row) for z, row in rows]))

        start = spent(np.minimum(debts, self.limit * np.exp(zs)[:, None]))
        marginal = fixed_point(update, start, 1e-9, memory=6) ** -self.gamma
        path, z, debt = [], 0.0, self.limit
        for (e,) in shocks:
            z, owed = self.rho * z + e, debt
            debt = borrowed(
                owed, z, normal_chances(self.rho * z, zs, self.sigma, reach)[0] @ marginal
            )
            path.append(np.exp(z) + debt - self.R * owed)
        return np.array(path)


@dataclass(frozen=True)
class Smoother:
    beta: float = 0.9975
    elasticity: float = 6.0
    adjust: float = 100.0
    target: float = 1.005
    phi_pi: float = 2.0
    phi_c: float = 0.125
    smooth: float = 0.8
    rho: float = 0.8
    sigma_d: float = 0.0038
    sigma_r: float = 0.002

    def inflation(
        self, shocks: Array, fineness: int = 8, reach: float = 6, width: float = 0.05
    ) -> Array:
        """From the steady state. The log of the notional rate stays within `width` of zero.

        With n its deviation, the states are d and w = smooth*n(-1) + e_r. Given n and d, the two
        expectations give consumption and inflation, and the rule gives the w that led there.
        """
        neutral, spread = np.log(self.target / self.beta), self.sigma_d / np.sqrt(1 - self.rho**2)
        ds = _even(reach * spread, self.sigma_d / fineness)
        ns = _even(width, self.sigma_r / fineness) - neutral  # also of w; the kink is a point
        d_chances = normal_chances(self.rho * ds, ds, self.sigma_d, reach)
        w_chances = normal_chances(self.smooth * ns, ns, self.sigma_r, reach)

        def kept(gap: Array) -> Array:
            return 1 - self.adjust / 2 * gap**2

        def period(d: Array, euler: Array, phillips: Array) -> tuple[Array, Array, Array]:
            """w, consumption and the inflation gap, at each n."""
            discount = self.beta * np.exp(d)
            c = 1 / (discount * np.exp(np.maximum(ns + neutral, 0)) * euler)
            gap, ahead = np.zeros_like(c), discount * self.adjust * phillips
            for _ in range(6):  # Newton's method on the Phillips curve
                cost = (self.elasticity - 1) * c**2 / kept(gap)
                miss = self.adjust * gap * (1 + gap) - cost + self.elasticity - 1
                slope = self.adjust * (1 + 2 * gap + gap * (ahead - cost / kept(gap)))
                gap = (gap - (miss - ahead * kept(gap)) / slope).clip(-0.06, 0.06)  # far corners
            rule = self.phi_pi * np.log1p(gap) + self.phi_c * np.log(c)
            return ns - (1 - self.smooth) * rule, c, gap

        def terms(c: Array, gap: Array) -> Array:
            return np.array([1 / (c * self.target * (1 + gap)), gap * (1 + gap) / kept(gap)])

        def update(old: Array) -> Array:
            w, c, gap = period(ds[:, None], *(d_chances @ old @ w_chances.T))
            rows = (zip(w, x, strict=True) for x in (c, gap))
            return terms(*(np.array([np.interp(ns, *row) for row in x]) for x in rows))

        flat = np.zeros((len(ds), len(ns)))
        expected = fixed_point(update, terms(flat + 1, flat), 1e-10) @ w_chances.T
        path, d, n = [], 0.0, 0.0
        for e_d, e_r in shocks:
            d = self.rho * d + e_d
            w, _, gap = period(
                d, *(normal_chances(self.rho * d, ds, self.sigma_d, reach)[0] @ expected)
            )
            n, gap = (np.interp(self.smooth * n + e_r, w, x) for x in (ns, gap))
            path.append(self.target * (1 + gap))
        return np.array(path)
