"""The sparse LU of one node, planned once at the steady state and written over recorded values.

A node solves M [P q] = -[A, f + C q'] with M = B + C P', where primes mark its child.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import ONE, ZERO, Expr, apply, switch, walk
from sep.kernel.system import Integers, System
from sep.model.model import Array

Booleans = NDArray[np.bool_]
Row = dict[int, Expr]
"""An equation's non-zeros by column. The right-hand sides follow the n columns of M."""

PIVOT_THRESHOLD = 0.02
"""A pivot is at least this share of the largest entry in its row, or in its column."""
WEAKEST_PIVOT = 1e-5
"""A pivot that falls below this share of its steady-state size is not trusted."""


@dataclass(frozen=True)
class Plan:
    pivots: Integers
    """Row and column of each fixed pivot. Rows that a bound changes pivot lane by lane."""
    rule_pattern: Booleans
    """The entries of P that can be non-zero. Idle variables have none."""


def plan_elimination(system: System, steady_rule: Array, most_operations: int) -> Plan | None:
    """Markowitz's pivots, with a threshold; None if there are none, or they take too long."""
    size, pattern = len(system.scale), system.pattern
    blocks = np.zeros((3, size, size), bool)
    blocks[pattern.shift + 1, pattern.equation, pattern.variable] = True
    numbers = _scaled_impact(system, steady_rule)
    filled, rule_pattern = _closed_patterns(system, blocks, np.abs(numbers) > 1e-13)
    right = np.column_stack([blocks[0][:, system.states], np.ones(size, bool)])
    filled = np.column_stack([filled, right])
    open_rows, open_columns = np.ones(size, bool), np.ones(size, bool)
    fixed_rows, idle = ~_rows_with_bounds(system), list(system.idle.items())
    for row, column in idle:
        fixed_rows[row], filled[row], rule_pattern[column] = True, False, False
    operations = int(blocks[2].sum(axis=0) @ rule_pattern.sum(axis=1))
    pivots = []
    for _ in range(fixed_rows.sum()):
        active = filled[:, :size] & open_rows[:, None] & open_columns
        chosen = idle.pop(0) if idle else _markowitz(np.abs(numbers) * active, active, fixed_rows)
        if chosen is None or operations > most_operations:
            return None
        row, column = chosen
        pivots.append(chosen)
        open_rows[row] = open_columns[column] = filled[row, column] = False
        below = active[:, column] & open_rows
        _clear_below(numbers, filled, row, column, below)
        substitution = (rule_pattern.sum(axis=1) + 1) @ filled[row, :size]
        operations += int((below.sum() + 1) * filled[row].sum() + substitution)
    left = int(open_rows.sum())
    operations += 3 * left**2 * (left + right.shape[1])
    plan = Plan(np.array(pivots, np.int64).reshape(-1, 2), rule_pattern)
    return plan if operations <= most_operations else None


def pivot_sizes(system: System, steady_rule: Array, pivots: Integers) -> Array | None:
    """At the steady state; None if pivots that were chosen for other parameters are unsafe."""
    numbers, sizes = _scaled_impact(system, steady_rule), []
    for row, column in pivots:
        size = abs(numbers[row, column])
        rival = min(np.abs(numbers[row]).max(), np.abs(numbers[:, column]).max())
        if size <= max(1e-12, PIVOT_THRESHOLD / 10 * rival):
            return None
        sizes.append(size * system.equation_scale[row] / system.scale[column])
        numbers -= np.outer(numbers[:, column] / numbers[row, column], numbers[row])
    return np.array(sizes)


def _scaled_impact(system: System, steady_rule: Array) -> Array:
    return system.impact(steady_rule) * system.scale / system.equation_scale[:, None]


@dataclass(frozen=True)
class BlockOrder:
    """The pivots that a dense block tries first."""

    rows: Integers
    columns: Integers
    filled: Booleans
    """In that order, the non-zeros of both factors in the columns that are not states."""


def block_order(system: System) -> BlockOrder:
    """C P' fills only the states' columns, so they come last and the rest is as sparse as B."""
    size, pattern = len(system.scale), system.pattern
    present = np.zeros((size, size), bool)
    present[pattern.equation[pattern.shift == 0], pattern.variable[pattern.shift == 0]] = True
    numbers = system.steady_jacobian[1] * system.scale / system.equation_scale[:, None]
    others = np.setdiff1d(np.arange(size), system.states)
    rows, order = sparse_order(numbers[:, others], present[:, others], ~_rows_with_bounds(system))
    columns = others[order].tolist()
    factors = present[rows][:, columns]
    for k in range(len(columns)):
        factors[k + 1 :, k + 1 :] |= np.outer(factors[k + 1 :, k], factors[k, k + 1 :])
    return BlockOrder(np.array(rows), np.array([*columns, *system.states]), factors)


def sparse_order(numbers: Array, filled: Booleans, first: Booleans) -> tuple[list[int], list[int]]:
    """Rows and columns in the order of Markowitz's pivots, which start among the rows `first`."""
    numbers, filled, rows, columns = numbers.copy(), filled.copy(), [], []
    open_rows, open_columns = np.ones(len(filled), bool), np.ones(filled.shape[1], bool)
    for allowed in (first, open_rows):
        while open_columns.any():
            active = filled & open_rows[:, None] & open_columns
            chosen = _markowitz(np.abs(numbers) * active, active, allowed)
            if chosen is None:
                break
            row, column = chosen
            rows.append(row)
            columns.append(column)
            open_rows[row] = open_columns[column] = False
            _clear_below(numbers, filled, row, column, active[:, column] & open_rows)
    rows += np.flatnonzero(open_rows).tolist()
    return rows, columns + np.flatnonzero(open_columns).tolist()


def _clear_below(numbers: Array, filled: Booleans, row: int, column: int, below: Booleans) -> None:
    numbers[below] -= np.outer(numbers[below, column] / numbers[row, column], numbers[row])
    filled[below] |= filled[row]
    filled[below, column] = False


def _rows_with_bounds(system: System) -> Booleans:
    rows = (system.tail if system.has_own_tails else system.general[0]).jacobian
    return np.array([any(node.op == "switch" for node in walk(row.values())) for row in rows])


def _markowitz(sizes: Array, active: Booleans, allowed_rows: Booleans) -> tuple[int, int] | None:
    rival = np.minimum(sizes.max(axis=0), sizes.max(axis=1)[:, None])
    eligible = (sizes >= PIVOT_THRESHOLD * rival) & (sizes > 1e-12) & allowed_rows[:, None]
    if not eligible.any():
        return None
    fill = np.outer(active.sum(axis=1) - 1, active.sum(axis=0) - 1)
    cost = np.where(eligible, fill + 0.5 / (1 + sizes), np.inf)  # ties go to the larger
    row, column = np.unravel_index(cost.argmin(), cost.shape)
    return int(row), int(column)


def _closed_patterns(system: System, blocks: Booleans, seen: Booleans) -> tuple[Booleans, Booleans]:
    """The patterns of M and P, grown until a parent's P is no fuller than its child's."""
    from scipy.sparse import csgraph, csr_array

    lag, present, lead = blocks
    filled = present | seen
    while True:
        rows = csgraph.maximum_bipartite_matching(csr_array(filled), perm_type="row")
        if (rows < 0).any():
            return np.ones_like(filled), np.ones((len(filled), len(system.states)), bool)
        # With variable j matched to equation rows[j], the inverse has the graph's closure.
        depends = np.isfinite(csgraph.shortest_path(csr_array(filled[rows]), unweighted=True))
        rule = depends.astype(float) @ lag[rows][:, system.states] > 0
        grown = filled.copy()
        grown[:, system.states] |= lead.astype(float) @ rule > 0
        if (grown == filled).all():
            return filled, rule
        filled = grown


@dataclass(frozen=True)
class Solution:
    values: dict[int, Row]
    """For each column of M, its value under each right-hand side."""
    weakness: Expr
    """Positive where a fixed pivot has become too small."""
    orientation: Expr
    """The sign of the determinant."""


def eliminate(
    rows: list[Row], plan: Plan, per_pivot_size: Sequence[Expr], weights: Sequence[Expr]
) -> Solution:
    """Solve the rows for their first len(rows) columns, by Gaussian elimination."""
    size = len(rows)
    waiting = {index: dict(row) for index, row in enumerate(rows)}
    reduced: dict[int, Row] = {}
    strength = determinant = ONE  # of the latter, only the sign is right
    for (index, column), per_size in zip(plan.pivots.tolist(), per_pivot_size, strict=True):
        row = waiting.pop(index)
        relative = row.get(column, ZERO) * per_size
        strength = apply("smaller", strength, apply("magnitude", relative))
        determinant *= relative
        reduced[column] = _clear_column(row, column, list(waiting.values()))
    block = [
        {column: entry * weights[index] for column, entry in row.items()}
        for index, row in waiting.items()
    ]
    for column in [column for column in range(size) if column not in reduced]:
        (row, *block), swaps = _largest_first(block, column)
        determinant *= swaps * row.get(column, ZERO)
        reduced[column] = _clear_column(row, column, block)
    determinant *= parity([*plan.pivots[:, 0], *waiting]) * parity([*reduced])
    orientation = switch(determinant, 1, -1)
    return Solution(_substitute_back(reduced, size), WEAKEST_PIVOT - strength, orientation)


def parity(order: Sequence[int] | Integers) -> int:
    """The sign of a permutation."""
    places, sign = np.asarray(order).tolist(), 1
    for index in range(len(places)):
        while (other := places[index]) != index:
            places[index], places[other], sign = places[other], other, -sign
    return sign


def _clear_column(row: Row, column: int, others: list[Row]) -> Row:
    """Divide the row by its pivot, and remove that column from the others."""
    inverse = 1 / row.get(column, ZERO)
    unit = {index: entry * inverse for index, entry in row.items() if index != column}
    for other in others:
        if column in other:
            factor = other.pop(column)
            for index, entry in unit.items():
                other[index] = other.get(index, ZERO) - factor * entry
    return unit


def _largest_first(block: list[Row], column: int) -> tuple[list[Row], Expr]:
    """Partial pivoting without branches: in each lane, swap rows where the lower is larger.

    Also returns the sign of that permutation.
    """
    top, *others = block
    sign = ONE
    for place, other in enumerate(others):
        if column in other:
            keep = apply("magnitude", top.get(column, ZERO)) - apply("magnitude", other[column])
            pairs = {index: (top.get(index, ZERO), other.get(index, ZERO)) for index in top | other}
            top = {index: switch(keep, a, b) for index, (a, b) in pairs.items()}
            others[place] = {index: switch(keep, b, a) for index, (a, b) in pairs.items()}
            sign = switch(keep, sign, -sign)
    return [top, *others], sign


def _substitute_back(reduced: dict[int, Row], size: int) -> dict[int, Row]:
    values: dict[int, Row] = {}
    for column, row in reversed(reduced.items()):
        value = {index: entry for index, entry in row.items() if index >= size}
        # In the order in which they were found, so that the sum waits only for its last term.
        for other in [index for index in values if index in row]:
            for index, known in values[other].items():
                value[index] = value.get(index, ZERO) - row[other] * known
        values[column] = value
    return values
