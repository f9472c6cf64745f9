"""A root of a system of equations from a poor guess.

If Newton's method fails on the whole, the system is solved block by block. A block tries Newton,
then Levenberg-Marquardt, then a homotopy from the guess, and then the same from other starts.
Last, the variables that an equation defines are substituted out, and all is tried again.
Nothing is random from one run to the next.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sep.algebra.expression import ONE, Array, Evaluator, Expr, substitute, symbols, walk
from sep.algebra.gradient import gradients
from sep.algebra.newton import (
    CLOSE,
    EXACT,
    Iterate,
    Point,
    ScaledEquations,
    accepted,
    homotopy,
    marquardt,
    newton,
)

WORK = 3e6
"""Operations to spend on one block before giving up; some seconds."""
_STARTS = 60
_FLAT = 1e-11
"""A singular value of the scaled Jacobian that is only rounding."""
_MOST_SUBSTITUTED = 400
"""Unknowns; the work of substitution grows as their square."""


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


def _solve(system: ScaledEquations, guess: Array, work: float) -> tuple[Iterate, bool]:
    """The best point, and whether it is a root."""
    best, tried = system.at(guess), 0
    if best.error <= EXACT and (root := accepted(system, best)):
        return root, True
    for start in (x for plain in _starts(guess) for x in (plain, system.propagated(plain))):
        if system.work > work or tried >= _STARTS:
            break
        first = system.at(start)
        if not np.isfinite(first.error):
            continue
        tried += 1
        for method in (newton, marquardt, homotopy):
            found = method(system, first)
            if root := accepted(system, found):
                return root, True
            best = found if CLOSE < found.error < best.error else best
    return best, False


def _whole(residuals: Sequence[Expr], guess: Point) -> tuple[ScaledEquations, Array]:
    system = ScaledEquations(residuals, gradients(residuals, guess), list(guess), {})
    return system, np.array(list(guess.values()))


def _point(guess: Point, root: Iterate | None) -> Point | None:
    return dict(zip(guess, root.x.tolist(), strict=True)) if root else None


@np.errstate(all="ignore")
def nearest_root(residuals: Sequence[Expr], guess: Point, steps: int = 40) -> Point | None:
    """The root that Newton's method reaches, for any number of equations."""
    system, x = _whole(residuals, guess)
    return _point(guess, accepted(system, newton(system, system.at(x), steps=steps)))


@np.errstate(all="ignore")
def only_root(residuals: Sequence[Expr], guess: Point) -> Point | None:
    """A root of more equations than unknowns, provided that they determine it."""
    system, start = _whole([x for x in residuals if not x.is_constant] or [ONE], guess)
    system.least_scale = 1e-2  # of an equation that holds anyway, only rounding is left
    found, solved = _solve(system, start, WORK)
    if not solved:
        return None
    slopes = found.jacobian * found.units / found.scale[:, None]
    return _point(guess, found) if np.linalg.matrix_rank(slopes, 1e-7) == len(guess) else None


@np.errstate(all="ignore")
def find_root(
    residuals: Sequence[Expr], guess: Point, *, effort: float = 1.0
) -> tuple[Point, list[int]]:
    """The best point found, and the equations of the block that it leaves unsolved, if any."""
    point, unsolved = _by_blocks(residuals, guess, effort)
    if unsolved and effort >= 1 and len(guess) <= _MOST_SUBSTITUTED:
        found = _by_substitution(residuals, guess, effort / 2)
        return (found, []) if found else (point, unsolved)
    return point, unsolved


def _by_substitution(residuals: Sequence[Expr], guess: Point, effort: float) -> Point | None:
    """An auxiliary such as `EV = V^(1-gamma)` bends too sharply to move apart from its source."""
    left = sorted(residuals, key=lambda residual: len(walk([residual])))
    defined: dict[Expr, Expr] = {}
    for row in range(len(left)):
        sides = left[row].args if left[row].op == "sub" else ()
        for name, value in zip(sides, sides[::-1], strict=True):
            if name in guess and name not in symbols([value]):
                new = substitute([*left, *defined.values()], {name: value})
                left, values = new[: len(left)], new[len(left) :]
                defined = dict(zip(defined, values, strict=True)) | {name: value}
                left[row] = ONE
                break
    free = {x: level for x, level in guess.items() if x not in defined}
    left = [residual for residual in left if residual is not ONE]
    if not defined or not free or len(left) != len(free):
        return None
    point, unsolved = _by_blocks(left, free, effort)
    levels = Evaluator([defined.get(x, x) for x in guess])(point.__getitem__)
    start = dict(zip(guess, map(float, levels), strict=True))
    return None if unsolved else nearest_root(residuals, start)


def _by_blocks(residuals: Sequence[Expr], guess: Point, effort: float) -> tuple[Point, list[int]]:
    if len(guess) <= 200 and (near := nearest_root(residuals, guess, steps=12)):
        return near, []
    from sep.algebra.structure import Part, blocks

    unknowns = list(guess)
    slopes = gradients(residuals, guess)
    column = {x: k for k, x in enumerate(unknowns)}

    def in_turn(parts: list[Part], start: Point, work: float) -> tuple[Point, list[int]]:
        point = dict(start)
        for rows, columns in parts:
            own = [unknowns[k] for k in columns]
            block = ScaledEquations(
                [residuals[i] for i in rows], [slopes[i] for i in rows], own, point
            )
            found, solved = _solve(block, np.array([start[x] for x in own]), work)
            point.update(zip(own, found.x.tolist(), strict=True))
            if not solved:
                return point, rows
        return point, []

    parts = blocks([[column[x] for x in slope] for slope in slopes])
    point, unsolved = in_turn(parts, guess, effort * WORK)
    whole = [Part(list(range(len(unknowns))), list(range(len(unknowns))))]
    # An earlier block may have taken a root that leaves none for a later one.
    for start in (guess, point) if unsolved and len(parts) > 1 else ():
        other, still_unsolved = in_turn(whole, start, effort * WORK / 4)
        if not still_unsolved:
            return other, []
    return point, unsolved


def bracketed_root(residual: Expr, x: Expr, guess: Sequence[float]) -> float | None:
    """By bisection: between two guesses, or at the change of sign that is nearest to one."""
    evaluate = Evaluator([residual])

    def signs(points: Array) -> Array:
        return np.sign(np.broadcast_to(evaluate(lambda _: points)[0], points.shape))

    low, high = guess[0], guess[-1]
    if low == high:
        steps = (abs(low) or 1.0) / 50 * np.repeat(2 ** (np.arange(100) / 2), 2)
        points = np.append([low, low], low + steps * np.resize([-1, 1], len(steps)))
        crossed = np.flatnonzero(signs(points[2:]) * signs(points[:-2]) <= 0)
        low, high = points[crossed[0] + np.array([0, 2])] if len(crossed) else (low, high)
    for _ in range(20):
        points = np.linspace(low, high, 33)
        crossed = np.flatnonzero(signs(points[1:]) * signs(points[:1]) <= 0)
        if not len(crossed):
            return None
        low, high = points[crossed[0] : crossed[0] + 2]
    root = nearest_root([residual], {x: float(low)}, steps=2)  # and not a pole
    return root[x] if root else None


@np.errstate(all="ignore")
def free_unknowns(residuals: Sequence[Expr], root: Point, candidates: Sequence[Expr]) -> list[Expr]:
    """The first of the candidates that can each be chosen at will, where a root is not isolated."""
    system, x = _whole(residuals, root)
    jacobian = system.at(x).scaled_jacobian
    if not np.isfinite(jacobian).all() or np.linalg.svd(jacobian, compute_uv=False)[-1] > _FLAT:
        return []
    _, sizes, directions = np.linalg.svd(jacobian)
    moves = dict(zip(root, directions[sizes <= _FLAT].T, strict=True))
    free: list[Expr] = []
    for candidate in candidates:
        if np.linalg.matrix_rank([moves[x] for x in (*free, candidate)], 1e-6) > len(free):
            free.append(candidate)
    return free
