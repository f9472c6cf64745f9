"""The one structure that Python and the compiled driver share, and the driver's answers."""

import ctypes
from enum import IntEnum
from typing import Any

import numpy as np

from sep.kernel.layout import BenchSlots, MatrixColumns, Slots


class Outcome(IntEnum):
    """How Newton's method ended."""

    CONVERGED = 0
    NOT_FINITE = 1
    SINGULAR = 2
    DIVERGED = 3
    CYCLED = 4
    """The bounds kept changing their branches."""
    OTHER_BRANCH = 5
    """It converged to the twin that a solution has near a fold, on the fold's other side."""


MOST_STEPS = 40
"""Not counting those in which spells at the bounds keep growing, or keep shrinking."""
MOST_HALVINGS = 10
"""Of a step that leaves the equations' domain."""
MOST_HELD_STEPS, HELD_STEP = 4, 1e-2
"""Bounds are held until the root moves by less than this: the solution without them is near."""
MOST_SETBACKS = 1
"""Steps longer than the one before. A Newton that wanders may land on another branch."""

# A node is named by the index in `values` of its first slot.
INTEGERS = (
    *("variables", "state_count", "forward_count", "shock_count", "nonzero_count"),
    *("width", "row_size", "group_count", "fork_count", "branches", "path_count"),
    *("first_tail", "group_size"),  # the first node of the first tail; the distance between groups
    *Slots.__annotations__,
    *(f"bench_{name}" for name in BenchSlots.__annotations__),
    *("ascend", "descend", "linearise_fork", "linearise_tail"),  # addresses, or 0
    *(f"matrix_{name}" for name in MatrixColumns.__annotations__),
    "risk_degree",  # of the risk correction as a polynomial in the states; -1 if there is none
    *("periods", "solved", "most_steps", "auditing"),
    *("period_count", "audit_due"),  # over the workspace's life
    *("row_count", "descent_count", "repair_count"),  # work done, for benchmarks
)
REALS = (
    "tolerance",
    "risk_scale",
    "largest_error",
    "order_sign",
    "block_sign",
    "steady_orientation",
)
INTEGER_ARRAYS = (
    *("states", "forward", "row_order", "column_of"),
    *("entry_equation", "entry_variable", "entry_column"),
    *("tail_rule", "fork_rule"),  # the slot of each entry of P, or -1
    *("forks", "fork_parents", "fork_children"),  # parents come before their children
    *("roots", "origins"),  # for each path; an origin is the root's parent
    *("tail_parents", "tail_lengths"),  # for each lane of each group
    *("group_rows", "stale_rows", "departed_rows", "near_kink_rows"),  # counts from the head
    *("pivot_rows", "nonzeros", "below_starts", "below", "beside_starts", "beside", "steps_out"),
)
REAL_ARRAYS = (
    *("values", "shared", "carry", "bench", "matrix", "child_rule", "scratch", "before_audit"),
    *("scale", "unit", "equation_weight", "steady_state", "terminal", "terminal_rule", "weights"),
    *("risk_constant", "risk_linear", "risk_quadratic"),  # for the forward-looking variables
    *("shocks_in", "states_in", "values_out", "leads_out"),
)


class Workspace(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in INTEGERS),
        *((name, ctypes.c_double) for name in REALS),
        *((name, ctypes.c_void_p) for name in INTEGER_ARRAYS + REAL_ARRAYS),
    )

    def __init__(self) -> None:
        super().__init__()
        self.arrays: dict[str, np.ndarray] = {}

    def set(self, **fields: Any) -> None:
        """Set fields. Arrays are kept alive in `arrays`, and shared unless they need converting."""
        for name, value in fields.items():
            if name in INTEGERS or name in REALS:
                setattr(self, name, value)
            else:
                dtype = np.float64 if name in REAL_ARRAYS else np.int64
                self.arrays[name] = np.ascontiguousarray(value, dtype)
                setattr(self, name, self.arrays[name].ctypes.data)


def aligned_zeros(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    block = np.zeros(size + 8)
    start = -block.ctypes.data % 64 // 8
    return block[start : start + size]
