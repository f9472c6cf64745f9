"""A root of a system of equations from a poor guess.

The system is solved block by block. A block tries Newton's method, then Levenberg-Marquardt, then
a homotopy from the guess, and then the same from other starts. Everything is scaled, so units do
not matter, and nothing is random from one run to the next.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sep.model.expression import Evaluator, Expr, walk
from sep.model.gradient import Gradient, gradients
from sep.model.model import Array

EXACT = 1e-13
"""A residual, as a share of the size of its terms, that is only rounding."""
CLOSE = 1e-10
"""The largest such share that passes when no step improves on it."""
_WORK = 1.5e7
"""Operations to spend on one block before giving up; some seconds."""

Point = dict[Expr, float]


def sizes(residuals: Sequence[Expr]) -> list[list[Expr]]:
    """The terms that each residual adds up; rounding is relative to the largest."""
    found = []
    for residual in residuals:
        terms, stack, seen = [], [residual], set()
        while stack:
            node = stack.pop()
            if node not in seen:
                seen.add(node)
                stack += node.args if node.op in ("add", "sub", "neg") else []
                terms += [] if node.op in ("add", "sub", "neg") else [node]
        found.append(terms)
    return found


@dataclass(frozen=True)
class _Local:
    """A block at one point."""

    x: Array
    residual: Array
    jacobian: Array
    scale: Array
    """The size of each equation's terms, or of their change when the variables double."""

    @property
    def error(self) -> float:
        finite = np.isfinite(self.residual).all() and np.isfinite(self.jacobian).all()
        return float(np.max(abs(self.residual) / self.scale)) if finite else np.inf


class _Block:
    def __init__(
        self, residuals: list[Expr], slopes: list[Gradient], unknowns: list[Expr], point: Point
    ) -> None:
        self._unknowns, self._point = unknowns, point
        column = {x: k for k, x in enumerate(unknowns)}
        entries = [
            (i, column[x], d) for i, g in enumerate(slopes) for x, d in g.items() if x in column
        ]
        self._rows, self._columns = [e[0] for e in entries], [e[1] for e in entries]
        terms = sizes(residuals)
        self._owners = [i for i, row in enumerate(terms) for _ in row]
        roots = [*residuals, *(e[2] for e in entries), *(term for row in terms for term in row)]
        self._residuals, self._everything = Evaluator(residuals), Evaluator(roots)
        self._cost = len(walk(roots)) + 200 + len(unknowns) ** 3 / 2000
        self.work = 0.0

    def _evaluate(self, evaluator: Evaluator, x: Array) -> Array:
        self._point.update(zip(self._unknowns, x.tolist(), strict=True))
        return np.array(evaluator(self._point.__getitem__), float)

    def residual(self, x: Array) -> Array:
        self.work += self._cost / 4
        return self._evaluate(self._residuals, x)

    def at(self, x: Array) -> _Local:
        self.work += self._cost
        size, values = len(x), self._evaluate(self._everything, x)
        residual, slopes, terms = np.split(values, [size, size + len(self._rows)])
        jacobian = np.zeros((size, size))
        jacobian[self._rows, self._columns] = slopes
        scale = abs(jacobian) @ np.maximum(abs(x), _floor(x))
        np.fmax.at(scale, self._owners, abs(terms))
        return _Local(x, residual, jacobian, np.maximum(scale, 1e-300))


def _floor(x: Array) -> Array:
    """The size to give a variable that is at, or all but at, zero."""
    return np.where(abs(x) < 1e-9, 1e-3, 0.0)


def _step(local: _Local, residual: Array, damping: float = 0.0) -> Array:
    """Newton's step, or the shortest least-squares step where that is singular or damped."""
    units = np.maximum(abs(local.x), 1e-2)
    rows = np.maximum(abs(local.jacobian) @ units, 1e-12 * local.scale)
    matrix, right = local.jacobian * units / rows[:, None], -residual / rows
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        return np.zeros_like(units)
    if damping:
        normal = matrix.T @ matrix + damping * np.eye(len(units))
        return units * np.linalg.solve(normal, matrix.T @ right)
    return units * np.linalg.lstsq(matrix, right, rcond=1e-13)[0]


def _newton(block: _Block, local: _Local, offset: Array | float = 0.0, steps: int = 60) -> _Local:
    """Towards residual = offset, halving each step until the scaled residual falls."""
    for _ in range(steps):
        gap = local.residual - offset
        merit = np.linalg.norm(gap / local.scale)
        if not merit > (1e-7 if np.any(offset) else EXACT / 100):
            break
        step = _step(local, gap)
        for share in 0.5 ** np.arange(1 if merit < CLOSE else 20):
            x = local.x + share * step
            if np.linalg.norm((block.residual(x) - offset) / local.scale) < merit * (
                1 - share / 1e4
            ):
                trial = block.at(x)
                if np.isfinite(trial.error):
                    local = trial
                    break
        else:
            break
    return local


def _marquardt(block: _Block, local: _Local) -> _Local:
    damping = 1e-2
    for _ in range(150):
        rows = np.maximum(abs(local.jacobian) @ np.maximum(abs(local.x), 1e-2), 1e-12 * local.scale)
        trial = block.at(local.x + _step(local, local.residual, damping))
        before, after = (np.linalg.norm(at.residual / rows) for at in (local, trial))
        if np.isfinite(trial.error) and after < before:
            local, damping = trial, max(damping / 5, 1e-12)
        else:
            damping *= 6
        if damping > 1e6 or local.error < 1e-6:
            break
    return _newton(block, local)


def _homotopy(block: _Block, local: _Local) -> _Local:
    """Follow the roots of f(x) = share * f(guess) as the share goes from 1 to 0."""
    first, share, stride = local.residual, 1.0, 0.1
    for _ in range(60):
        target = max(share - stride, 0.0)
        trial = _newton(block, local, target * first, 5)
        if np.max(abs(trial.residual - target * first) / trial.scale) < 1e-5:
            local, share, stride = trial, target, stride * 2
        else:
            stride /= 4
        if share == 0 or stride < 1e-5:
            break
    return _newton(block, local)


def _starts(guess: Array) -> Iterator[Array]:
    guess = np.where(np.isfinite(guess), guess, 0.0)
    yield guess
    for filler in (1.0, 0.5, 0.1) if (guess == 0).any() else ():
        yield np.where(guess == 0, filler, guess)
    random = np.random.default_rng(0)
    for attempt in range(600):
        spread = (0.2, 0.7, 2.0)[attempt % 3]
        base = np.where((guess == 0) | (attempt % 4 == 3), 0.5, guess)
        signs = random.choice([-1, 1], len(guess)) if attempt % 10 == 9 else 1
        yield signs * base * np.exp(spread * random.standard_normal(len(guess)))


def _solve_block(block: _Block, guess: Array, work: float) -> _Local:
    best, tried = block.at(guess), 0
    for start in _starts(guess):
        if best.error <= EXACT or block.work > work or tried >= 40:
            break
        first = block.at(start)
        if not np.isfinite(first.error):
            continue
        tried += 1
        for method in (_newton, _marquardt, _homotopy):
            found = method(block, first)
            if found.error <= CLOSE:
                return found
            best = found if found.error < best.error else best
    return best


def find_root(
    residuals: Sequence[Expr], guess: Point, *, effort: float = 1.0
) -> tuple[Point, list[int]]:
    """The best point found, and the equations of the block that it leaves unsolved, if any."""
    from sep.model.structure import Part, blocks  # scipy.sparse is slow to import

    unknowns = list(guess)
    slopes = gradients(residuals, guess)
    column = {x: k for k, x in enumerate(unknowns)}

    def solve(parts: list[Part], start: Point, work: float) -> tuple[Point, list[int]]:
        point = dict(start)
        for rows, columns in parts:
            own = [unknowns[k] for k in columns]
            block = _Block([residuals[i] for i in rows], [slopes[i] for i in rows], own, point)
            found = _solve_block(block, np.array([start[x] for x in own]), work)
            point.update(zip(own, found.x.tolist(), strict=True))
            if not found.error <= CLOSE:
                return point, rows
        return point, []

    with np.errstate(all="ignore"):
        parts = blocks([[column[x] for x in slope] for slope in slopes])
        point, unsolved = solve(parts, guess, effort * _WORK / 4)
        whole = [Part(list(range(len(unknowns))), list(range(len(unknowns))))]
        # An earlier block may have taken a root that leaves none for a later one.
        for start in (guess, point) if unsolved and len(parts) > 1 else ():
            other, still_unsolved = solve(whole, start, effort * _WORK / 16)
            if not still_unsolved:
                return other, []
    return point, unsolved
