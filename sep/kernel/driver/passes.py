"""One Newton step on the tree: up from the leaves to find each node's rule, and down to apply it.

A node keeps its rule until it drifts a radius from where it was linearised, and the error of a kept
rule is of the order of that radius squared. So a step goes only as deep as the last stale node.
"""

from sep.kernel import layout
from sep.kernel.driver.dense import ascend_fork, descend_node, is_fresh
from sep.kernel.driver.native import Work, at, call, compiled
from sep.kernel.driver.tails import (
    anchor_rows,
    ascend_tails,
    descend_group,
    descend_row,
    mirror_parents,
    row_start,
    use_radius,
)


@compiled("i")
def ascend_tree(w: Work) -> int:
    """Find new rules for the stale rows and the forks. Returns their flags, or a failure."""
    for group in range(0 if w.tails_ascended else w.group_count):
        ascend_tails(w, group)
    found, w.tail_flags, w.tails_ascended = w.tail_flags, 0, 0
    if found < 0:
        return found
    for fork in range(w.fork_count - 1, -1, -1):
        w.stale_forks[fork] |= fork < w.path_count
        for k in range(w.branches):
            w.stale_forks[fork] |= is_fresh(w, fork, k)
        if not w.stale_forks[fork]:
            continue
        use_radius(w, w.fork_radii[fork])
        flags = ascend_fork(w, fork, 1)
        if flags < 0:
            return flags
        found |= flags
    return found


@compiled("i", "i")
def descend_tree(w: Work, shallow: int) -> int:
    """Take the step, and mark the rows that it leaves stale. Returns whether any node is.

    A shallow step moves only the rows that were just linearised, and leaves them all stale.
    """
    width, any_stale = w.width, 0
    for fork in range(w.fork_count):
        node = w.forks[fork]
        for i in range(w.variables if w.stale_forks[fork] else 0):
            w.values[node + (w.anchor + i) * width] = w.values[node + i * width]
        use_radius(w, w.fork_radii[fork])
        w.stale_forks[fork] = descend_node(w, w.fork_parents[fork], node) & layout.STALE | shallow
        any_stale |= w.stale_forks[fork]
    # While a group is in the cache, it takes the next step's way up too.
    w.tails_ascended = w.group_count > 1 and not shallow
    for group in range(w.group_count):
        mirror_parents(w, group)
        anchor_rows(w, group, 0, min(w.stale_rows[group], 1))
        for row in range(w.stale_rows[group] if shallow else 0):
            descend_row(w, group, row)
        if not shallow:
            w.stale_rows[group] = descend_group(w, group)
            any_stale |= w.stale_rows[group] > 0
        if w.tails_ascended:
            ascend_tails(w, group)
    return any_stale | shallow


@compiled("", "i")
def halve_node(w: Work, node: int) -> None:
    for i in range(w.variables):
        anchor = w.values[node + (w.anchor + i) * w.width]
        w.values[node + i * w.width] = (w.values[node + i * w.width] + anchor) / 2


@compiled("")
def halve_step(w: Work) -> None:
    """Go halfway back to the last point at which every equation was finite."""
    for fork in range(w.fork_count):
        halve_node(w, w.forks[fork])
        w.stale_forks[fork] = 1
    for group in range(w.group_count):
        mirror_parents(w, group)
        for row in range(w.stale_rows[group]):
            for lane in range(w.width):
                halve_node(w, row_start(w, group, row) + lane)


@compiled("i", "i")
def report_rows(w: Work, most_rows: int) -> int:
    """Compute the idle variables in each tail's first rows. Returns whether any is undefined."""
    undefined = 0
    for group in range(w.group_count if w.report else 0):
        for row in range(min(w.group_rows[group], most_rows)):
            start = at(w.values, row_start(w, group, row))
            undefined |= call(w.report, (start, w.carry, w.shared))
    return undefined
