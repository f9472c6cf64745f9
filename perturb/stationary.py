"""The part of a rule that has a stationary distribution, where other parts have a unit root."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from perturb.linear import LARGEST_STABLE_ROOT
from perturb.rule import Rule
from perturb.system import Array

_SMALLEST_UNIT_ROOT = 1 / LARGEST_STABLE_ROOT


class Roots(NamedTuple):
    """Orthonormal directions of the states. Along `stable` they evolve by themselves."""

    unit: Array
    stable: Array


def split_roots(transition: Array) -> Roots:
    size = len(transition)
    if np.all(np.abs(np.linalg.eigvals(transition)) < _SMALLEST_UNIT_ROOT):
        return Roots(np.zeros((size, 0)), np.eye(size))
    from scipy.linalg import schur  # slow to import

    _, vectors, count = schur(transition, sort=lambda x, y: np.hypot(x, y) >= _SMALLEST_UNIT_ROOT)
    return Roots(vectors[:, :count], vectors[:, count:])


class StationaryPart(NamedTuple):
    rule: Rule
    """Without unit roots. Its first rows are those of the whole rule."""
    holds: NDArray[np.bool_]
    """For which of those rows it is the same as the whole rule."""


def stationary_part(rule: Rule) -> StationaryPart:
    unit, stable = split_roots(rule.transition)
    if not unit.size:
        return StationaryPart(rule, np.ones(rule.size, bool))
    terms = {
        degree: np.concatenate([block, np.tensordot(stable.T, block[rule.states], 1)])
        for degree, block in rule.terms.items()
    }
    free = _free_of(replace(rule, terms=terms), unit)
    states = rule.size + np.arange(stable.shape[1])
    reduced = replace(rule, terms=terms).in_coordinates(stable, states)
    return StationaryPart(reduced, free[: rule.size] & free[states].all())


def _free_of(rule: Rule, directions: Array) -> NDArray[np.bool_]:
    """The rows that do not depend on these directions of the states, but for rounding."""

    def largest(block: Array) -> Array:
        return np.abs(block).reshape(rule.size, -1).max(axis=1, initial=0)

    blocks = [block for (z, _), block in rule.terms.items() if z]
    size = np.max([largest(block) for block in blocks], axis=0)
    loading = np.max([largest(b[..., : len(directions)] @ directions) for b in blocks], axis=0)
    return loading <= 1e-8 * size + 1e-13
