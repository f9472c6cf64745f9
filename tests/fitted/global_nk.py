"""The true solution of nk_zlb.mod, by time iteration on a grid. It uses nothing of sep."""

from dataclasses import dataclass

import numpy as np

STDERR = 0.0034
BASIS_POINTS_A_YEAR = 40_000


@dataclass(frozen=True)
class GlobalSolution:
    d: np.ndarray
    c: np.ndarray
    infl: np.ndarray
    rate: np.ndarray


def solve_globally(
    beta=0.995, elasticity=6, adjust=200, phi_pi=2, target=1.005, rho=0.8, points=701, width=5.5
):
    """The grid spans `width` standard deviations either way, and is its own quadrature."""
    d = np.linspace(-width, width, points) * STDERR / np.sqrt(1 - rho**2)
    transition = np.exp(-(((d - rho * d[:, None]) / STDERR) ** 2) / 2)
    transition /= transition.sum(axis=1, keepdims=True)
    discount = beta * np.exp(d)

    def period(infl, euler):
        gap, rate = infl / target - 1, np.maximum(1, target / beta * (infl / target) ** phi_pi)
        c = 1 / (discount * rate * euler)
        return gap, rate, c, c / (1 - adjust / 2 * gap**2)

    def phillips(infl, euler, prices):
        gap, _, c, y = period(infl, euler)
        today = adjust * gap * (1 + gap) - (elasticity - 1) * (y * c - 1)
        return today - discount * adjust * prices * c / y

    infl, c, y = np.full(points, target), np.ones(points), np.ones(points)
    for _ in range(5000):
        euler = transition @ (1 / (c * infl))
        prices = transition @ ((infl / target - 1) * infl / target * y / c)
        before = infl
        for _ in range(3):
            miss = phillips(infl, euler, prices)
            infl = infl - miss * 1e-8 / (phillips(infl + 1e-8, euler, prices) - miss)
        _, rate, c, y = period(infl, euler)
        if np.abs(infl - before).max() < 1e-12:
            return GlobalSolution(d, c, infl, rate)
    raise ArithmeticError("time iteration does not converge")
