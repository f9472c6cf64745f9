"""Power series in z = (lagged states, shocks), next period's innovations e, and the risk scale.

A series is a function from a `Degree` to that block of Taylor coefficients: an array with a row
axis, then the axes of z, then those of e; or None where the block is zero. Blocks are computed
only when asked for. They need not be symmetric, as only the polynomial matters, so each product
is formed in one order of its factors and counted as often as it occurs.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from perturb.system import Array, Indices


class Degree(NamedTuple):
    z: int
    e: int
    risk: int


Series = Callable[[Degree], Array | None]
Terms = Callable[[int, int], Array | None]
"""A series without e: its symmetric block for each degree in z and in the risk scale."""


def degrees(order: int) -> list[tuple[int, int]]:
    """The degrees in z and in the risk scale that a rule has, by rising order."""
    return [(k - risk, risk) for k in range(1, order + 1) for risk in range(k + 1) if risk != 1]


def rows_of(terms: Terms, rows: Indices) -> Terms:
    return lambda z, risk: None if (block := terms(z, risk)) is None else block[rows]


def total(blocks: Iterable[Array | None]) -> Array | None:
    result = None
    for block in blocks:
        if block is not None:
            result = block if result is None else result + block
    return result


def contract(tensor: Array, factors: Sequence[Array]) -> Array:
    """Turn the axes of `tensor` after its rows into the columns of the `factors`, one for one.

    Leading axes that the factors share with the tensor are a batch.
    """
    batch = factors[0].shape[:-2] if factors else ()
    head = tensor.shape[: len(batch) + 1]
    for factor in factors:
        inner, *rest = tensor.shape[len(head) :]
        if not rest:
            return tensor @ factor
        flat = tensor.reshape(*head, inner, math.prod(rest)).swapaxes(-1, -2)
        tensor = (flat @ factor[..., None, :, :]).reshape(*head, *rest, factor.shape[-1])
    return tensor


def symmetrised(tensor: Array) -> Array:
    """The mean over all orders of the axes after the first."""
    for last in range(2, tensor.ndim):
        swapped = sum(tensor.swapaxes(axis, last) for axis in range(1, last))
        tensor = (tensor + swapped) / last
    return tensor


class Partition(NamedTuple):
    parts: tuple[Degree, ...]
    orderings: int


@cache
def partitions(degree: Degree, count: int) -> tuple[Partition, ...]:
    """The ways to write `degree` as a sum of `count` non-zero degrees."""
    below = [Degree(*part) for part in product(*(range(d + 1) for d in degree))]
    # Innovations have no mean, so nothing is linear in the risk scale.
    usable = [part for part in below if any(part) and part.risk != 1]
    return tuple(
        Partition(parts, _orderings(parts))
        for parts in combinations_with_replacement(usable, count)
        if all(sum(part[i] for part in parts) == degree[i] for i in range(3))
    )


def _orderings(parts: tuple[Degree, ...]) -> int:
    return math.factorial(len(parts)) // math.prod(map(math.factorial, Counter(parts).values()))


def substitute(
    form: Callable[[list[Array]], Array], count: int, inner: Series, degree: Degree
) -> Iterator[Array]:
    """The terms of one block of form(inner, ..., inner), for a symmetric multilinear `form`.

    `form` takes `count` matrices. Axes that it adds after theirs stay last.
    """
    for parts, orderings in partitions(degree, count):
        blocks = [block for part in parts if (block := inner(part)) is not None]
        if len(blocks) < count:
            continue
        result = form([block.reshape(len(block), math.prod(block.shape[1:])) for block in blocks])
        axes = [size for block in blocks for size in block.shape[1:]]
        result = result.reshape(len(result), *axes, *result.shape[1 + count :])
        is_e = [kind for part in parts for kind in [False] * part.z + [True] * part.e]
        z_first = np.argsort(is_e + [True] * (result.ndim - 1 - len(axes)), kind="stable")
        yield orderings * result.transpose(0, *(1 + z_first))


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
