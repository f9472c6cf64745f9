"""A global solution of term_premium_zlb on a tensor grid. It uses nothing of sep.

The states are technology, the policy rate, average inflation and price dispersion, at the end of a
period. Next period's technology is always a point of its even grid, weighted by the normal density,
so it is never interpolated, and the grid's ends truncate that process in a known way. In the other
three states the expectations are local cubics. There is no regression, and no random draw.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numba import njit
from scipy.signal import lfilter
from scipy.sparse.linalg import LinearOperator, gmres

from experiments._small_grids import fixed_point, normal_chances

Array = Any

GAMMA, CHI, ETA, THETA, XI = 2.0, 1.5, 2 / 3, 0.2, 0.75
RHO_I, THETA_PI, RHO_A, DURATION = 0.73, 0.7, 0.9, 40
ELASTICITY = (1 + THETA) / (THETA * ETA)
OUTPUT = 10 ** ((1 - ETA) / ETA)
CONSUMPTION = (1 - 0.17 - 10 * 0.02) * OUTPUT
CHI0 = ETA * OUTPUT / (1 + THETA) / CONSUMPTION**GAMMA

CENTRES, WIDTHS = (0.0, -0.003, 0.0), (3.0, 0.008, 1.0)
"""Each state's points are even in asinh((x - centre) / width), so closest near the bound."""
TOLERANCE = 3e-9

# The columns of a solved period. The first three are its states, and dispersion is in logarithms.
RATE, AVERAGE, DISPERSION, INFL, C, VALUE, COST, REVENUE = range(8)


class Economy(NamedTuple):
    beta: float = 0.993
    alpha: float = -73.0
    g_pi: float = 2.0
    g_y: float = 0.93
    rate_floor: float = 0.0
    stderr: float = 0.01


@dataclass(frozen=True)
class Grid:
    fineness: float = 2
    """Points of technology to a standard deviation of its shock."""
    points: tuple[int, int, int] = (11, 19, 4)
    """Of the rate, average inflation and dispersion."""
    technology: tuple[float, float] = (-6.0, 5.0)
    """In its own standard deviations."""
    rate: tuple[float, float] = (-6.0, 12.0)
    """It starts at the floor, if that is higher."""
    average: tuple[float, float] = (-0.03, 0.016)
    dispersion: tuple[float, float] = (0.0, 0.05)


@njit(fastmath=True, inline="always")
def _cubic(now: Array, axes: Array, state: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four nearest points, and Lagrange's weights. Constant beyond the ends."""
    x, axis = np.arcsinh((now[state] - CENTRES[state]) / WIDTHS[state]), axes[state]
    place = min(max((x - axis[0]) / (axis[1] - axis[0]), 0.0), len(axis) - 1.0)
    first = min(max(int(place) - 1, 0), len(axis) - 4)
    a, b, c, d = place - first, place - first - 1, place - first - 2, place - first - 3
    return first, (-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6)


@njit(fastmath=True)
def _interpolate(table: Array, axes: Array, now: Array, out: Array) -> None:
    i, by_rate = _cubic(now, axes, RATE)
    j, by_average = _cubic(now, axes, AVERAGE)
    k, by_dispersion = _cubic(now, axes, DISPERSION)
    for n in range(len(out)):
        total = 0.0
        for p in range(4):
            for q in range(4):
                row = table[n, i + p, j + q]
                along = by_dispersion[0] * row[k] + by_dispersion[1] * row[k + 1]
                along += by_dispersion[2] * row[k + 2] + by_dispersion[3] * row[k + 3]
                total += by_rate[p] * by_average[q] * along
        out[n] = total


@njit(error_model="numpy")
def _misses(
    p: Economy, a: float, lag: Array, table: Array, axes: Array, now: Array, logs: Array
) -> tuple[float, float]:
    """Of the Euler and price equations. Fills `now` from its inflation and consumption."""
    infl, c, y = now[INFL], now[C], now[C] + OUTPUT - CONSUMPTION
    reset = -THETA * np.log((1 - XI * np.exp(infl / THETA)) / (1 - XI))
    kept = XI * np.exp(ELASTICITY * infl + lag[DISPERSION] / ETA)
    now[DISPERSION] = ETA * np.log((1 - XI) * np.exp(-ELASTICITY * reset) + kept)
    now[AVERAGE] = THETA_PI * lag[AVERAGE] + (1 - THETA_PI) * infl
    aim = 400 * ((1 + p.g_pi) * now[AVERAGE] - np.log(p.beta)) + 100 * p.g_y * (y / OUTPUT - 1)
    now[RATE] = max(p.rate_floor, RHO_I * lag[RATE] + (1 - RHO_I) * aim)
    _interpolate(table, axes, now, logs)
    output = np.log(y / OUTPUT)
    hours = (output + now[DISPERSION] - a) / ETA
    wage = CHI0 * np.exp(CHI * hours) * c**GAMMA
    mc = wage / (ETA * OUTPUT) * np.exp(((1 - ETA) * output - a) / ETA)
    toil = CHI0 * np.exp((1 + CHI) * hours) / (1 + CHI)
    now[VALUE] = c ** (1 - GAMMA) / (1 - GAMMA) - toil - p.beta * np.exp(logs[0])
    now[COST] = (1 + THETA) * mc * y + XI * p.beta * c**GAMMA * np.exp(logs[2])
    now[REVENUE] = y + XI * p.beta * c**GAMMA * np.exp(logs[3])
    euler = now[RATE] / 400 + np.log(p.beta * c**GAMMA) + logs[1]
    return euler, (1 + (1 - ETA) * ELASTICITY) * reset - np.log(now[COST] / now[REVENUE])


@njit(error_model="numpy")
def _solve(p: Economy, a: float, lags: Array, table: Array, axes: Array, periods: Array) -> int:
    """Newton's method from each period's last values. Returns how many have no solution."""
    logs, h, unsolved = np.empty(4), 1e-7, 0
    for row in range(len(lags)):
        lag, now = lags[row], periods[row]
        for count in range(40):
            f, g = _misses(p, a, lag, table, axes, now, logs)
            if abs(f) + abs(g) < 1e-10:
                break
            now[INFL] += h
            f1, g1 = _misses(p, a, lag, table, axes, now, logs)
            now[INFL] -= h
            now[C] += h
            f2, g2 = _misses(p, a, lag, table, axes, now, logs)
            now[C] -= h
            determinant = ((f1 - f) * (g2 - g) - (f2 - f) * (g1 - g)) / h
            infl = ((g2 - g) * f - (f2 - f) * g) / determinant
            c = ((f1 - f) * g - (g1 - g) * f) / determinant
            shortened = max(1, abs(infl) / 0.005, abs(c) / 0.1) * (1 + count // 10)
            now[INFL] -= infl / shortened
            now[C] -= c / shortened
        else:
            unsolved += 1
    return unsolved


@njit
def _at(table: Array, axes: Array, periods: Array) -> Array:
    found = np.empty((len(periods), len(table)))
    for row in range(len(periods)):
        _interpolate(table, axes, periods[row], found[row])
    return found


class Solution:
    """Time iteration on four expectations, and then the two consols, which are linear."""

    def __init__(self, economy: Economy, grid: Grid) -> None:
        self._economy = p = economy
        spread = p.stderr / np.sqrt(1 - RHO_A**2)
        count = round(np.ptp(grid.technology) * spread / p.stderr * grid.fineness)
        self._technology = spread * np.linspace(*grid.technology, 2 * count + 1)[1::2]
        ranges = (max(grid.rate[0], p.rate_floor), grid.rate[1]), grid.average, grid.dispersion
        ends = np.arcsinh((np.transpose(ranges) - CENTRES) / WIDTHS)
        self._axes, self._shape = tuple(map(np.linspace, *ends, grid.points)), grid.points
        mesh = np.stack(np.meshgrid(*self._axes, indexing="ij"), axis=-1).reshape(-1, 3)
        self._level = (CONSUMPTION ** (1 - GAMMA) / (1 - GAMMA) - CHI0 / (1 + CHI)) / (1 - p.beta)
        self._periods = np.zeros((count, len(mesh), 8))
        """The period that each level of technology makes of each point of the other states."""
        self._periods[..., C] = CONSUMPTION
        self._settle(CENTRES + np.sinh(mesh) * WIDTHS)

    def path(self, shocks: Array) -> pd.DataFrame:
        """The rate and the premium, from the deterministic steady state."""
        p, terms, payoffs, rows = self._economy, self._terms(), self._payoffs(), []
        now = np.zeros((1, 8))
        now[0, [RATE, C]] = -400 * np.log(p.beta), CONSUMPTION
        for block in np.array_split(lfilter([1], [1, -RHO_A], shocks), len(shocks) // 100 + 1):
            chances = self._chances(block)
            logs = self._expected(chances, terms)
            resales = np.stack([chances @ payoff for payoff in payoffs], axis=1)
            resales[:, 0] *= self._twist_scale(logs)
            for a, table, resale in zip(block, logs, resales, strict=True):
                self._advance(a, now.copy(), table, now)
                later = _at(resale.reshape(2, *self._shape), self._axes, now)[0]
                risky, neutral = np.log1p(1 / (later * self._discounts(now[0])))
                rows.append((now[0, RATE], 40_000 * (risky - neutral)))
        return pd.DataFrame(rows, columns=["rate", "term_premium"])

    def _advance(self, a: float, lags: Array, logs: Array, periods: Array) -> None:
        if _solve(self._economy, a, lags, logs.reshape(4, *self._shape), self._axes, periods):
            raise ArithmeticError(f"a period has no solution with technology at {a:.3f}")

    def _chances(self, a: Array) -> Array:
        return normal_chances(RHO_A * a, self._technology, self._economy.stderr, np.inf)

    def _terms(self) -> Array:
        """(technology, term, point): what the welfare, Euler and two price equations expect."""
        _, _, _, infl, c, value, cost, revenue = np.moveaxis(self._periods, -1, 0)
        twist = (value / self._level) ** -self._economy.alpha
        nominal = np.exp(-infl), np.exp(ELASTICITY * infl) * cost, np.exp(infl / THETA) * revenue
        terms = twist * value / self._level, *(twist * c**-GAMMA * x for x in nominal)
        return np.stack(terms, axis=1)

    def _expected(self, chances: Array, terms: Array) -> Array:
        """In logarithms: minus the certainty equivalent, and the three other expectations."""
        logs, alpha = np.log(np.tensordot(chances, terms, 1)), self._economy.alpha
        logs[:, 0] /= 1 - alpha
        logs[:, 1:] += alpha * logs[:, :1]
        logs[:, 0] += np.log(-self._level)
        return logs

    def _twist_scale(self, logs: Array) -> Array:
        """The certainty equivalent's part of the discount factor."""
        return (np.exp(logs[:, 0]) / -self._level) ** self._economy.alpha

    def _settle(self, lags: Array) -> None:
        beta, chances = self._economy.beta, self._chances(self._technology)
        sums = OUTPUT / (1 - XI * beta) / CONSUMPTION**GAMMA
        at_rest = np.log([-self._level, CONSUMPTION**-GAMMA, sums, sums])
        logs = np.tile(at_rest[:, None], (len(chances), 1, len(lags)))

        def update(logs: Array) -> Array:
            for a, table, periods in zip(self._technology, logs, self._periods, strict=True):
                self._advance(a, lags, table, periods)
            return self._expected(chances, self._terms())

        fixed_point(update, logs, TOLERANCE, memory=25)

    def _discounts(self, periods: Array) -> tuple[Array, Array]:
        """Of the consol and of its risk-neutral twin, as far as the period itself gives them."""
        risky = (1 - 1 / DURATION) * periods[..., C] ** GAMMA
        return risky, (1 - 1 / DURATION) / self._economy.beta * np.exp(-periods[..., RATE] / 400)

    def _payoffs(self) -> tuple[Array, Array]:
        """Each consol's price, times the same period's part of the factor that discounts it."""
        chances, terms = self._chances(self._technology), self._terms()
        risky, neutral = self._discounts(self._periods)
        scale = self._twist_scale(self._expected(chances, terms))
        return (
            terms[:, 1] * self._price(risky, lambda x: scale * (chances @ (terms[:, 1] * x))),
            self._price(neutral, lambda x: chances @ x),
        )

    def _price(self, discount: Array, expect: Callable[[Array], Array]) -> Array:
        """Solves price = 1 + discount * expect(price), with that expectation at the new states."""

        def coupon(flat: Array) -> Array:
            tables = expect(flat.reshape(discount.shape)).reshape(-1, 1, *self._shape)
            later = [_at(x, self._axes, now) for x, now in zip(tables, self._periods, strict=True)]
            return flat - discount.ravel() * np.ravel(later)

        ones = np.ones(discount.size)
        operator = LinearOperator((discount.size,) * 2, coupon, dtype=float)
        prices, failed = gmres(operator, ones, DURATION * ones, rtol=1e-9, restart=40)
        if failed:
            raise ArithmeticError("a consol's price does not converge")
        return prices.reshape(discount.shape)
