"""The structures that Python and the compiled drivers share, and the drivers' answers."""

import ctypes
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from sep.kernel.layout import BenchSlots, FittedSlots, MatrixColumns, Slots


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
    "table_rows",  # the distance between groups in a table by row
    *Slots.__annotations__,
    *(f"bench_{name}" for name in BenchSlots.__annotations__),
    *("ascend", "descend", "report", "linearise_fork", "linearise_tail"),  # addresses, or 0
    *("chord_residuals", "chord_ascend", "chord_descend", "outside_rule", "take_rule"),  # the same
    *("horizon_rows", "horizon_span"),  # of `horizon_table`; further from the end it is not felt
    "short_cuts",  # whether this solve may take them, or must have every node as right as the root
    *("tails_ascended", "tail_flags"),  # whether the pass down went up again, and what it found
    "fixed_end",  # whether the tails end on the terminal values rather than on the linear rule
    *(f"matrix_{name}" for name in MatrixColumns.__annotations__),
    "risk_degree",  # of the risk correction as a polynomial in the states; -1 if there is none
    *("periods", "solved", "most_steps", "auditing"),
    "leaves_root",  # whether `matrix` is to end as the root's block at the solution, unsolved
    *("period_count", "audit_due"),  # over the workspace's life
    # The work done, for benchmarks.
    *("row_count", "descent_count", "repair_count", "chord_count", "rule_count"),
)
REALS = (
    "tolerance",
    "radius",  # squared; the tables hold multiples of it
    "chord_range",  # the squared distance from the steady state; 0 for no chord steps
    "caution",  # a factor on every radius, below 1 while a bound binds somewhere
    "range_share",  # what the audits have left of `row_ranges`
    "steady_sign",  # of the determinant of a node's block at the steady state
    "end_sign",  # what a fixed end does to the sign of a tail's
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
    *("child_forks", "stale_forks"),
    *("roots", "origins"),  # for each path; an origin is the root's parent
    *("tail_parents", "tail_lengths"),  # for each lane of each group
    # Counts from the head.
    *("group_rows", "stale_rows", "departed_rows", "near_kink_rows", "stepping_rows"),
    "newton_rows",  # the rows after so many, with the one past the horizon, take chord steps
    *("pivot_rows", "nonzeros", "below_starts", "below", "beside_starts", "beside", "steps_out"),
)
REAL_ARRAYS = (
    *("values", "shared", "carry", "bench", "matrix", "child_rule", "scratch", "before_audit"),
    *("unit", "equation_weight", "steady_state", "terminal", "terminal_rule", "weights"),
    *("drift_weight", "misfit_share", "steady_rule", "end_gain", "rule_table", "rule_carry"),
    *("fork_radii", "row_radii", "row_slips", "row_ranges"),  # see `solve.short_cuts`
    *("horizon_table", "horizon_slopes"),  # see `solve.near_horizon`; and room for one node's
    *("risk_constant", "risk_linear", "risk_quadratic"),  # for the forward-looking variables
    *("shocks_in", "states_in", "values_out", "leads_out"),
)


class Shared(ctypes.Structure):
    """Numbers, and pointers to arrays, that compiled code reads by name."""

    integers: ClassVar[tuple[str, ...]]
    reals: ClassVar[tuple[str, ...]]
    integer_arrays: ClassVar[tuple[str, ...]]
    real_arrays: ClassVar[tuple[str, ...]]

    def __init__(self) -> None:
        super().__init__()
        self.arrays: dict[str, np.ndarray] = {}

    def set(self, **fields: Any) -> None:
        """Set fields. Arrays are kept alive in `arrays`, and shared unless they need converting."""
        for name, value in fields.items():
            if name in self.integers or name in self.reals:
                setattr(self, name, value)
            else:
                dtype = np.float64 if name in self.real_arrays else np.int64
                self.arrays[name] = np.ascontiguousarray(value, dtype)
                setattr(self, name, self.arrays[name].ctypes.data)


def fields(*names: tuple[str, ...]) -> list[tuple[str, Any]]:
    """Of a `Shared` with those integers, reals, integer arrays and real arrays."""
    kinds = (ctypes.c_int64, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)
    return [(name, kind) for group, kind in zip(names, kinds, strict=True) for name in group]


class Workspace(Shared):
    """For a tree."""

    integers, reals, integer_arrays, real_arrays = INTEGERS, REALS, INTEGER_ARRAYS, REAL_ARRAYS
    _fields_ = fields(integers, reals, integer_arrays, real_arrays)


class FittedWorkspace(Shared):
    """For periods whose expectations are fitted, one in each lane."""

    integers = (
        *("variables", "shock_count", "input_count", "term_count", "lag_count", "atom_count"),
        *(
            "feature_count",
            "report_count",
            "kink_count",
            "regime_count",
            "row_length",
            "depth_count",
        ),
        *(f"at_{name}" for name in FittedSlots.__annotations__),
        *("read_inputs", "linearise", "differentiate", "report"),  # addresses
        *("paths", "periods", "chained", "warm", "slope_count"),
    )
    reals = ("tolerance", "orientation")
    integer_arrays = (
        *("lags", "column_of", "kinds", "parents", "last_atoms", "depths", "nonzeros", "steps_out"),
    )
    real_arrays = (
        *("row", "matrix", "shared", "atoms", "features", "sums", "steps", "guesses", "misses"),
        *("maps", "coefficients", "guess", "centre", "unit", "regimes", "by_atom"),
        *("states_in", "shocks_in", "values_out", "reports_out", "slopes_out"),
    )
    _fields_ = fields(integers, reals, integer_arrays, real_arrays)


def aligned_zeros(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    block = np.zeros(size + 8)
    start = -block.ctypes.data % 64 // 8
    return block[start : start + size]
