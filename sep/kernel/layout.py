"""Where things lie in memory, and the flags that generated code returns.

A row holds one node of each of `width` tails: slot i of lane j is at `i * width + j`. A tail's rows
follow each other, so a node finds its parent one row back and its child one row on.
"""

from dataclasses import dataclass
from itertools import accumulate

# Flags from `ascend`, each set if it holds in any lane.
SUSPECT = 1  # a weak pivot, or a value that is not finite
SWITCHED = 2  # a bound changed its branch
DEPARTED = 4  # a bound is off its steady-state branch
NEAR_KINK = 8  # a move within the radius could switch a bound
DISTANT = 16  # the node is too far from the steady state for a short cut
STEPPING = 32  # its own step is long enough that the pass down must reach it

# Flags from `descend`.
STALE = 1  # the node has left the range in which its linear rule holds
MOVING = 2  # it has moved enough that its descendants must be looked at

STILL = 0.1
"""The squared drift, in radii, under which the pass down ends."""
NEAR = 4.0
"""The squared distance from a kink, in radii, under which a node is always looked at."""
RESIDUAL_SLACK = 1 / 16
"""Weight on the squared, scaled residual: a small step proves nothing if the residual is large."""

# Scalars that all lanes share.
SHARED_RADIUS = 0  # squared, of the row in hand
SHARED_BOUNDS_FREE = 1
SHARED_KINKS_KEEP_SIGN = 2  # 1, or 0 to forget the orientation wherever a node has a regime
SHARED_CHORD_RANGE = 3  # the squared distance from the steady state up to which chord steps serve
SHARED_CHORD_ERROR = 4  # a chord step's error over drift times distance, in Newton's; squared
SHARED_SLIP = 5  # the squared drift from which a fixed end would feel it
SHARED_AHEAD = 6  # from the row in hand to the one that the pass up prefetches, in doubles
SHARED_COEFFICIENTS = 7


@dataclass(frozen=True)
class Slots:
    """The first slot of each part of a node.

    Its linear rule is value = anchor + step + P (parent's states - lag_anchor).
    """

    value: int
    anchor: int
    step: int
    lag_anchor: int
    shock: int
    reach: int
    """The squared drift from the anchor up to which the rule holds, if the radius allows it."""
    regime: int
    """Zero when every bound is on its steady-state branch, else a code for those that are not."""
    orientation: int
    """The sign of the determinant of the tree from here down, or 0 if it says nothing."""
    rule: int

    @classmethod
    def of(cls, variables: int, states: int, shocks: int) -> "Slots":
        shock = 3 * variables + states
        reach = shock + shocks
        return cls(0, variables, 2 * variables, 3 * variables, shock, *range(reach, reach + 4))


@dataclass(frozen=True)
class BenchSlots:
    """The first slot of each input and output of `linearise`, which takes any nodes in lanes."""

    lag: int
    present: int
    lead: int
    shock: int
    reach: int
    regime: int
    residual: int
    jacobian: int

    @classmethod
    def of(cls, variables: int, shocks: int) -> "BenchSlots":
        reach = 3 * variables + shocks
        inputs = (0, variables, 2 * variables, 3 * variables)
        return cls(*inputs, reach, reach + 1, reach + 2, reach + 2 + variables)


CHUNK = 8
"""Dense blocks are padded to whole vectors of this length."""


@dataclass(frozen=True)
class MatrixColumns:
    """Where each part of a dense block's row starts. Variables that are not states come first."""

    states: int
    sides: int
    """The right-hand sides: one for each state, and then the residual."""
    end: int

    @classmethod
    def of(cls, variables: int, states: int) -> "MatrixColumns":
        sides = variables - states + padded(states)
        return cls(variables - states, sides, sides + padded(states + 1))


def padded(length: int) -> int:
    return -(-length // CHUNK) * CHUNK


FITTED_LANES = 4
FITTED_STEPS = 12
"""Newton steps in one attempt. A count above this means that the regimes were tried in turn."""


@dataclass(frozen=True)
class FittedSlots:
    """The first slot of each part of a period whose expectations are fitted."""

    lag: int
    present: int
    shock: int
    input: int
    index: int
    """What the basis gives for each term: its expectation, or the logarithm of that."""
    slope: int
    """Of each index by each input, an input at a time."""
    report: int
    """How far it is from a pole; then the terms, the gaps and the bounds."""

    @classmethod
    def of(cls, variables: int, shocks: int, inputs: int, terms: int) -> "FittedSlots":
        sizes = (variables, variables, shocks, inputs, terms, terms * inputs)
        return cls(*accumulate(sizes, initial=0))
