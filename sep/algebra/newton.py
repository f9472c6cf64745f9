"""Local methods for a system of equations, scaled so that units do not matter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sep.algebra.continuation import raise_share
from sep.algebra.expression import Array, Evaluator, Expr, walk
from sep.algebra.gradient import Gradient

EXACT = 1e-14
"""A residual, as a share of the size of its terms, that is only rounding."""
CLOSE = 1e-10
"""The largest such share that passes when no step improves on it."""
_TINY = 1e-12
_SHARES = [*0.5 ** np.arange(8), *0.1 ** np.arange(3, 15)]
_LARGEST_SVD = 400

Point = dict[Expr, float]


def terms_of(residual: Expr) -> list[Expr]:
    """The terms that a residual adds up; rounding is relative to the largest."""
    terms, stack, seen = [], [residual], set()
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if node.op in ("add", "sub", "neg"):
            stack += node.args
        else:
            terms.append(node)
    return terms


@dataclass(frozen=True)
class Iterate:
    """The equations at one point."""

    x: Array
    residual: Array
    jacobian: Array
    scale: Array
    """The size of each equation's terms, or of their change when the variables double."""

    @property
    def error(self) -> float:
        finite = np.isfinite(self.residual).all() and np.isfinite(self.scale).all()
        return float(np.max(abs(self.residual) / self.scale)) if finite else np.inf

    @property
    def units(self) -> Array:
        return np.maximum(abs(self.x), 1e-2)

    @property
    def rows(self) -> Array:
        """How far each residual moves when every variable moves by its unit."""
        return np.maximum(abs(self.jacobian) @ self.units, 1e-8 * self.scale)

    @property
    def scaled_jacobian(self) -> Array:
        return self.jacobian * self.units / self.rows[:, None]


class ScaledEquations:
    """Residuals in `unknowns`; other symbols have their values in `point`."""

    def __init__(
        self, residuals: Sequence[Expr], slopes: list[Gradient], unknowns: list[Expr], point: Point
    ) -> None:
        self._unknowns, self._point, self._count = unknowns, point, len(residuals)
        column = {x: k for k, x in enumerate(unknowns)}
        entries = [(i, x) for i, gradient in enumerate(slopes) for x in gradient if x in column]
        self._places = [i for i, _ in entries], [column[x] for _, x in entries]
        terms = [terms_of(residual) for residual in residuals]
        self._owners = np.array([i for i, row in enumerate(terms) for _ in row], int)
        roots = [*residuals, *(slopes[i][x] for i, x in entries), *(t for r in terms for t in r)]
        self._residuals, self._everything = Evaluator(residuals), Evaluator(roots)
        self._cost = len(walk(roots)) + 400 + len(unknowns) ** 3 / 2000
        self._definitions = [
            (column[r.args[0]], Evaluator(r.args[1:]))
            for r in residuals
            if r.op == "sub" and r.args[0] in column
        ]
        self.least_scale = 1e-300
        self.work = 0.0
        """Operations so far. Budgets count these, so that no result depends on the clock."""

    def _evaluate(self, evaluator: Evaluator, x: Array) -> Array:
        self._point.update(zip(self._unknowns, x.tolist(), strict=True))
        return np.array(evaluator(self._point.__getitem__), float)

    def residual(self, x: Array) -> Array:
        self.work += self._cost / 4
        return self._evaluate(self._residuals, x)

    def propagated(self, x: Array) -> Array:
        """After passes that set each variable alone on a left side to its right side.

        That carries the signs and sizes of known values to the variables that follow from them.
        """
        self.work += self._cost
        x = x.copy()
        self._point.update(zip(self._unknowns, x.tolist(), strict=True))
        for column, right in self._definitions * 3:
            value = float(right(self._point.__getitem__)[0])
            if 1e-8 < abs(value) < 1e8:
                x[column] = self._point[self._unknowns[column]] = value
        return x

    def at(self, x: Array, floor: float = 1e-3) -> Iterate:
        """`floor` is the size to go by for a variable that is all but zero."""
        self.work += self._cost
        ends = [self._count, self._count + len(self._places[0])]
        residual, slopes, terms = np.split(self._evaluate(self._everything, x), ends)
        jacobian = np.zeros((self._count, len(x)))
        jacobian[self._places] = slopes
        scale = abs(jacobian) @ np.where(abs(x) < _TINY, np.maximum(floor, abs(x)), abs(x))
        np.maximum.at(scale, self._owners, abs(terms))
        return Iterate(x, residual, jacobian, np.maximum(scale, self.least_scale))


def accepted(system: ScaledEquations, local: Iterate) -> Iterate | None:
    """The root, with rounding noise set to zero; None if the point is no root after all.

    Residuals also vanish where a whole economy shrinks towards nothing, or marginal utility does.
    """
    if local.error <= CLOSE:
        for noise, floor in ((_TINY, 1e-5), (1e-20, 0.0), (0.0, 0.0)):
            clean = system.at(np.where(abs(local.x) < noise, 0.0, local.x), floor)
            if clean.error <= CLOSE:
                return clean
    return None


def _step(local: Iterate, residual: Array, damping: float = 0.0) -> Array:
    """Newton's step, or the shortest least-squares step where that is singular or damped."""
    matrix, right = local.scaled_jacobian, -residual / local.rows
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        return np.zeros_like(local.x)
    if not damping and len(local.x) <= _LARGEST_SVD:
        return local.units * np.linalg.lstsq(matrix, right, rcond=1e-13)[0]
    normal = matrix.T @ matrix + max(damping, 1e-14) * np.eye(len(local.x))
    return local.units * np.linalg.solve(normal, matrix.T @ right)


def newton(
    system: ScaledEquations, local: Iterate, offset: Array | float = 0.0, steps: int = 60
) -> Iterate:
    """Towards residual = offset, shortening each step until the scaled residual falls."""
    for _ in range(steps):
        gap = local.residual - offset
        merit = np.linalg.norm(gap / local.scale)
        if not merit > (1e-7 if np.any(offset) else EXACT / 100):
            break
        step = _step(local, gap)
        for share in _SHARES[: 1 if merit < CLOSE else None]:
            x = local.x + share * step
            left = np.linalg.norm((system.residual(x) - offset) / local.scale)
            if left < merit * (1 - share / 1e4) and np.isfinite((trial := system.at(x)).error):
                local = trial
                break
        else:
            break
    return local


def marquardt(system: ScaledEquations, local: Iterate) -> Iterate:
    damping = 1e-2
    for _ in range(150):
        trial = system.at(local.x + _step(local, local.residual, damping))
        before, after = (np.linalg.norm(at.residual / local.rows) for at in (local, trial))
        if np.isfinite(trial.error) and after < before:
            local, damping = trial, max(damping / 5, 1e-12)
        else:
            damping *= 6
        if damping > 1e6 or local.error < 1e-6:
            break
    return newton(system, local)


def homotopy(system: ScaledEquations, local: Iterate) -> Iterate:
    """Follow the roots of f(x) = (1 - share) f(guess) as the share rises from 0 to 1."""

    def attempt(share: float, last: Iterate) -> Iterate | None:
        offset = (1 - share) * local.residual
        trial = newton(system, last, offset, 5)
        return trial if np.max(abs(trial.residual - offset) / trial.scale) < 1e-5 else None

    _, last = raise_share(attempt, local, stride=0.1, growth=2, cut=4, shortest=4e-5, most=60)
    return newton(system, last)


@np.errstate(all="ignore")
def scalar_root(residual_and_slope: Evaluator, x: Expr, point: Point) -> float | None:
    """Newton's method in `x` alone, from its value in `point`. None if it finds no root."""
    point, step = dict(point), np.nan
    for _ in range(60):
        residual, slope = residual_and_slope(point.__getitem__)
        whole_step = -np.divide(residual, slope)
        if np.isfinite(whole_step) and (np.isfinite(slope) or residual == 0):
            step = whole_step
            point[x] += step
            if abs(step) <= 1e-12 * (1 + abs(point[x])):
                return float(point[x])
        else:  # outside the equation's domain: go half of the last step back
            step /= 2
            point[x] -= step
    return None
