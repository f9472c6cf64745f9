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
    beta=0.995,
    elasticity=6,
    adjust=200,
    phi_pi=2,
    target=1.005,
    rho=0.8,
    points=701,
    width=5.5,
    announced=(),
    peg=0,
):
    """The grid spans `width` standard deviations either way, and is its own quadrature.

    The solution is period 1's if `announced` has the shocks known for periods 2, 3 and so on. In
    the first `peg` periods the rate is promised to be at its steady state.
    """
    d = np.linspace(-width, width, points) * STDERR / np.sqrt(1 - rho**2)

    def chances(known):
        density = np.exp(-(((d - rho * d[:, None] - known) / STDERR) ** 2) / 2)
        return density / density.sum(axis=1, keepdims=True)

    discount = beta * np.exp(d)

    def period(infl, euler, pegged):
        gap, rate = infl / target - 1, np.maximum(1, target / beta * (infl / target) ** phi_pi)
        rate = np.full(points, target / beta) if pegged else rate
        c = 1 / (discount * rate * euler)
        return gap, rate, c, c / (1 - adjust / 2 * gap**2)

    def phillips(infl, euler, prices, pegged):
        gap, _, c, y = period(infl, euler, pegged)
        today = adjust * gap * (1 + gap) - (elasticity - 1) * (y * c - 1)
        return today - discount * adjust * prices * c / y

    def before(later, transition, pegged=False, steps=3):
        infl, _, c, y = later
        euler = transition @ (1 / (c * infl))
        given = euler, transition @ ((infl / target - 1) * infl / target * y / c), pegged
        for _ in range(steps):
            miss = phillips(infl, *given)
            infl = infl - miss * 1e-8 / (phillips(infl + 1e-8, *given) - miss)
        return infl, *period(infl, euler, pegged)[1:]

    solution, transition = (np.full(points, target), None, 1.0, 1.0), chances(0)
    for _ in range(5000):
        later, solution = solution, before(solution, transition)
        if np.abs(solution[0] - later[0]).max() < 1e-12:
            break
    else:
        raise ArithmeticError("time iteration does not converge")
    for t in reversed(range(max(len(announced), peg))):
        solution = before(solution, chances([*announced, *[0] * peg][t]), t < peg, steps=10)
    infl, rate, c, _ = solution
    return GlobalSolution(d, c, infl, rate)
