"""Iterating the rule itself, which may explode."""

from collections.abc import Callable
from functools import cache

import numpy as np

from perturb.errors import ExplosionError, PerturbationError
from perturb.rule import Rule
from perturb.series import basis, contract
from perturb.system import Array, Indices

_RUNAWAY = 1e6  # times the largest first-order impulse
_WORTH_COMPILING = 10**6  # multiplications


def simulate(rule: Rule, shocks: Array, initial: Array) -> Array:
    """(periods, rows) after the lagged states `initial`; raises ExplosionError."""
    count = len(rule.states)
    impulses = np.abs(rule.linear[rule.states, count:]) @ np.abs(shocks).max(axis=0, initial=0)
    limit = _RUNAWAY * (1 + impulses.max(initial=0) + np.abs(initial).max(initial=0))
    polynomial = np.ascontiguousarray(rule.polynomial[rule.states])
    path = np.zeros((len(shocks) + 1, rule.width))
    path[0, :count], path[:-1, count:] = initial, shocks
    iterate = _compiled() if polynomial.size * len(shocks) > _WORTH_COMPILING else _iterate
    solved = iterate(polynomial, *_recipe(rule), path, limit)
    values = rule.step(path[:solved, :count], shocks[:solved])
    if solved < len(shocks):
        furthest = np.argmax(np.abs(path[solved + 1, :count]))
        raise ExplosionError(int(rule.states[furthest]), values)
    return values


def _recipe(rule: Rule) -> tuple[Indices, Indices]:
    """For each monomial up to the order: the position of its parent, and its last factor."""
    bases = [basis(rule.width, degree) for degree in range(rule.order + 1)]
    starts = np.cumsum([0, 0, *(len(each.last) for each in bases)])
    parents = [start + each.parent for start, each in zip(starts, bases, strict=False)]
    return np.concatenate(parents), np.concatenate([each.last for each in bases])


def _iterate(polynomial: Array, parent: Indices, last: Indices, path: Array, limit: float) -> int:
    """Fill in the states of each row of `path` from the row before; how many stay in bounds."""
    monomials = np.ones(len(parent))
    for period in range(len(path) - 1):
        for k in range(1, len(parent)):
            monomials[k] = monomials[parent[k]] * path[period, last[k]]
        bounded = True
        for state in range(len(polynomial)):
            value = 0.0
            for k in range(len(parent)):
                value += polynomial[state, k] * monomials[k]
            path[period + 1, state] = value
            bounded = bounded and abs(value) <= limit
        if not bounded:
            return period
    return len(path) - 1


@cache
def _compiled() -> Callable[..., int]:
    import numba  # slow to import

    return numba.njit(_iterate)


def fixed_point(rule: Rule, guess: Array) -> Array:
    """The stable states that the rule keeps without shocks, by Newton's method from `guess`."""
    count = len(rule.states)
    states, no_shocks = guess, np.zeros(rule.width - count)
    with np.errstate(all="ignore"):
        for _ in range(50):
            gap = rule.step(states, no_shocks)[rule.states] - states
            slope = _slope(rule, np.append(states, no_shocks))[rule.states, :count]
            if not np.isfinite(slope).all():
                break
            if np.all(np.abs(gap) <= 1e-13 * (1e-3 + np.abs(states).max(initial=0))):
                if np.all(np.abs(np.linalg.eigvals(slope)) < 1):
                    return states
                break
            states = states + np.linalg.lstsq(np.eye(count) - slope, gap)[0]
    raise PerturbationError("the unpruned rule has no stable point of rest near the pruned one")


def _slope(rule: Rule, point: Array) -> Array:
    slopes = [
        z * contract(block.reshape(-1, *block.shape[2:]), [point[:, None]] * (z - 1)).ravel()
        for (z, _), block in rule.terms.items()
        if z and block.size
    ]
    return np.sum(slopes, axis=0).reshape(rule.linear.shape) if slopes else rule.linear
