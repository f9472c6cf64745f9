"""What the kernel's functions are made of: values to store, and products with a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sep.algebra.expression import Array, Expr, symbol

SPARE_SLOTS = 48
"""That a product may overwrite."""
_MOST_SUMS = 12
"""Sums at once, which with a factor and a term fill AVX2's registers."""


def row(slot: int) -> Expr:
    """A vector in the memory that the program is given first."""
    return symbol("*row", int(slot))


def carry(slot: int) -> Expr:
    """A vector handed from a node to its parent."""
    return symbol("*carry", int(slot))


def shared(slot: int) -> Expr:
    """A scalar for all lanes."""
    return symbol("*shared", int(slot))


@dataclass(frozen=True)
class Program:
    """Every read sees memory as it was at the start."""

    stores: dict[Expr, Expr]
    flags: dict[int, Expr] = field(default_factory=dict)
    """The program returns the sum of the flags whose value is positive or NaN in some lane."""
    prefetch: range = range(0)
    """Slots that the next call will need. A tree is larger than the nearest caches."""
    prefetch_from: Expr | None = None
    """A scalar that says how far from the row those slots start."""

    @property
    def outputs(self) -> list[Expr]:
        return [*self.stores.values(), *self.flags.values()]

    def with_outputs(self, outputs: Sequence[Expr]) -> "Program":
        stored = len(self.stores)
        return replace(
            self,
            stores=dict(zip(self.stores, outputs[:stored], strict=True)),
            flags=dict(zip(self.flags, outputs[stored:], strict=True)),
        )


@dataclass(frozen=True)
class Product:
    """A matrix that all lanes share, times vectors in `carry`. It is a loop, whatever its size."""

    matrix: int
    """Its first slot in `shared`, where it lies as `packed` leaves it."""
    sources: range
    targets: range
    """The slots after these, up to a whole panel, are overwritten too."""


Stages = Sequence[Program | Product]
"""They run in turn, and the last gives the flags."""


def panels(rows: int, width: int) -> tuple[int, int]:
    """How many panels a matrix is cut into, and the rows in each."""
    most = _MOST_SUMS * 4 // min(width, 4)
    count = -(-rows // most)
    return count, most if width == 1 else -(-rows // count)


def packed(matrix: Array, width: int) -> Array:
    """Panel after panel, and in each column after column."""
    count, height = panels(len(matrix), width)
    padded = np.pad(matrix, ((0, count * height - len(matrix)), (0, 0)))
    return padded.reshape(count, height, -1).transpose(0, 2, 1).ravel()
