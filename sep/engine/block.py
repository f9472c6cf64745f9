"""Consecutive solved periods of one path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.errors import Failure
from sep.model.model import Array

STATUSES = ("newton", "continuation", "superlu", "shrunk", "outside")
"""How a period was solved; "superlu" means that the kernel fell back on it, and "outside" that
a fit was used beyond the region in which it holds."""
OUTSIDE = STATUSES.index("outside")

_BY_PERIOD = ("values", "binding", "status", "scale", "steps")


@dataclass(frozen=True)
class Block:
    values: Array
    """(periods, unknowns)"""
    binding: NDArray[np.bool_]
    """(periods, bounds)"""
    status: NDArray[np.int8]
    """Positions in `STATUSES`."""
    scale: Array
    """The share of each period's shock that was used."""
    steps: NDArray[np.int64]
    """Newton steps."""
    failure: Failure | None = None
    """Why the period after the last has no solution."""

    def __len__(self) -> int:
        return len(self.values)

    def after(self, periods: int) -> "Block":
        """Without the first periods."""
        parts = {name: getattr(self, name)[periods:] for name in _BY_PERIOD}
        return Block(**parts, failure=self.failure)

    @staticmethod
    def join(blocks: Sequence["Block"], failure: Failure | None = None) -> "Block":
        if len(blocks) == 1 and failure is None:
            return blocks[0]
        parts = {name: np.concatenate([getattr(b, name) for b in blocks]) for name in _BY_PERIOD}
        return Block(**parts, failure=failure or blocks[-1].failure)
