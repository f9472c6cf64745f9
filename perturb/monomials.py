"""Symmetric tensors as polynomials, with each distinct monomial once."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from perturb.system import Array, Indices


class Basis(NamedTuple):
    """The monomials of one degree. Each is a `parent` of one degree less, times a `last` factor."""

    factors: Indices
    parent: Indices
    last: Indices
    orderings: Array


@lru_cache(maxsize=32)
def basis(width: int, degree: int) -> Basis:
    if degree == 0:
        none = np.zeros(1, np.int64)
        return Basis(np.zeros((1, 0), np.int64), none, none, np.ones(1))
    lower = basis(width, degree - 1)
    parent, last = np.nonzero(np.arange(width) >= lower.last[:, None])
    factors = np.column_stack([lower.factors[parent], last])
    repeats = np.sum(factors == last[:, None], axis=1)
    return Basis(factors, parent, last, lower.orderings[parent] * degree / repeats)


def coefficients(tensor: Array, width: int) -> Array:
    """(rows, monomials), from a tensor that is symmetric in all axes but the first."""
    if tensor.ndim == 1:
        return tensor[:, None]
    monomials = basis(width, tensor.ndim - 1)
    return tensor[:, *monomials.factors.T] * monomials.orderings


def powers(values: Array, order: int) -> Array:
    """All monomials up to `order` in the rows of `values`, by rising degree."""
    found = [np.ones((1, *values.shape[1:]))]
    for degree in range(1, order + 1):
        monomials = basis(len(values), degree)
        found.append(found[-1][monomials.parent] * values[monomials.last])
    return np.concatenate(found)


def points_at_once(width: int, order: int) -> int:
    """At how many points to evaluate the monomials, so that they stay near the processor."""
    return max(8, min(4096, 2**18 // math.comb(width + order, order)))
